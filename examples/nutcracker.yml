# twemproxy in front of three MemLink servers: nutcracker -c examples/nutcracker.yml
#
# A list command's key holds the whole command, so only a {hash tag} in the list's own key keeps
# the list on one server. Name lists like {board:7}, and use keys like @list|count|{board:7}|*
memlink:
  listen: 127.0.0.1:22121
  hash: fnv1a_64
  hash_tag: "{}"
  distribution: ketama
  # A list lives on one server, so its keys must not move to another while that one is down.
  auto_eject_hosts: false
  timeout: 5000
  # The names place the servers on the ring, so a promoted slave can take over its master's.
  servers:
    - 127.0.0.1:11211:1 first
    - 127.0.0.1:11212:1 second
    - 127.0.0.1:11213:1 third
