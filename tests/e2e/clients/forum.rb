# Usage: forum.rb PORT. Prints what it has read back, as JSON.
require 'dalli'
require 'json'

client = Dalli::Client.new("127.0.0.1:#{ARGV[0]}", socket_timeout: 30)
client.set('profile', { 'posts' => 3 })
client.cas('profile') { |profile| { 'posts' => profile['posts'] + 1 } }
client.multi { client.set('quiet', 'yes') }
client.incr('visits', 1, 0, 41)
client.set('@list|create|b|12|4', '', 0, raw: true)
client.set('@list|insert|b|3|0', 'thread-42', 0, raw: true)
puts JSON.generate(
  items: client.get_multi('profile', 'quiet', 'absent'), visits: client.incr('visits'),
  touched: client.gat('quiet', 100), page: client.get('@list|range|b|3|0|20'),
  again: client.set('@list|create|b|12|4', '', 0, raw: true) ? true : false,
  version: client.version.values[0]
)
