# shellcheck shell=bash
# What the scripts share: installing Debian packages, and building in a folder. Source it.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
jobs=$(nproc)

as_root() {
  if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo "$@"; fi
}

# install_packages [NAME...]: installs what is missing of these and of what the build needs.
install_packages() {
  set -- g++ make autoconf automake libtool pkg-config \
    libcli11-dev libcurl4-openssl-dev libedit-dev libevent-dev libfmt-dev libhiredis-dev libhwy-dev \
    librocksdb-dev libssl-dev libxxhash-dev nlohmann-json3-dev "$@"
  if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian, so nothing is installed. The build needs the equivalent of: $*" >&2
    return
  fi
  local name missing=()
  for name in "$@"; do
    dpkg-query -W -f '${Status}\n' "$name" 2>/dev/null | grep -q 'ok installed' || missing+=("$name")
  done
  [ "${#missing[@]}" -gt 0 ] || return 0
  echo "Installing ${missing[*]}" >&2
  # Scripts that run side by side take turns, as apt does not wait.
  {
    flock 9
    as_root apt-get -qq update
    as_root env DEBIAN_FRONTEND=noninteractive \
      apt-get -qq install -y --no-install-recommends "${missing[@]}" >/dev/null
  } 9<"$root/scripts/lib.sh"
  # Debian starts these as it installs them, and memcached would take MemLink's port.
  for name in "${missing[@]}"; do
    if [[ -d /run/systemd/system &&
      "$name" =~ ^(etcd-server|memcached|nutcracker|prometheus|redis-server)$ ]]; then
      as_root systemctl --quiet disable --now "${name/etcd-server/etcd}" || true
    fi
  done
}

# install_test_packages: the same for all that the tests need.
install_test_packages() {
  install_packages libgtest-dev python3-pytest python3-pytest-xdist python3-xxhash netcat-openbsd \
    openssl memcached libmemcached-tools python3-pymemcache php-cli php-memcached ruby ruby-dalli \
    collectd-core nutcracker prometheus jq time git groff-base python3-pip python3-setuptools \
    python3-wheel libsasl2-modules etcd-server etcd-client iproute2 python3-django python3-pylibmc \
    python3-memcache redis-server redis-tools python3-redis nodejs node-redis php-redis ruby-redis
  # One test loads the package index, which a fresh system may not have fetched yet.
  if command -v apt-cache >/dev/null && [ "$(apt-cache dumpavail | wc -c)" -eq 0 ]; then
    as_root flock "$root/scripts/lib.sh" apt-get -qq update
  fi
}

# configure_in FOLDER [OPTION...]: configures a build folder, unless that is done already.
configure_in() {
  local folder=$root/$1
  shift
  [ -x "$root/configure" ] || (cd "$root" && autoreconf --install >/dev/null)
  mkdir -p "$folder"
  if [ ! -f "$folder/Makefile" ] || [ "$#" -gt 0 ]; then
    (cd "$folder" && ../configure --quiet "$@")
  fi
}

# make_in FOLDER [TARGET...]
make_in() {
  make -s -j "$jobs" -C "$root/$1" "${@:2}"
}
