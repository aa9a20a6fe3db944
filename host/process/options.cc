// memlinkd's command line.
#include "host/process/options.h"

#include <fmt/format.h>
#include <getopt.h>

#include <algorithm>
#include <filesystem>

#include "base/size.h"
#include "base/text.h"
#include "host/process/extended_options.h"

namespace memlink::host {
namespace {

constexpr char kHelp[] = R"(Usage: memlinkd [options]
Serves MemLink's lists and memcached's key-value commands.

  -p, --port=PORT            TCP port (default 11211; 0 is none, -1 is any free one)
  -l, --listen=ADDRESS       host, host:port or [IPv6]:port; a comma list, or repeated
                             (default 127.0.0.1; * is every interface)
  -s, --unix-socket=FILE     listen on this Unix socket and not on TCP
  -a, --unix-mask=MODE       its permissions, in octal (default 700)
  -U, --udp-port=0           UDP is not served, so only 0 is accepted
  -u, --user=NAME            when started as root, become this user
  -d, --daemon               go to the background once the server is ready
  -P, --pidfile=FILE         write the process id here
  -t, --threads=N            worker threads (default 4)
  -c, --conn-limit=N         most connections at once (default 1024)
  -b, --listen-backlog=N     most connections waiting to be accepted (default 1024)
  -R, --max-reqs-per-event=N requests of one connection before others get a turn (default 20)
  -B, --protocol=NAMES       ascii, binary or resp, or several with commas (default auto: all)
  -m, --memory-limit=MIB     memory for key-value items (default 64)
  -M, --disable-evictions    refuse to store when that is full, rather than evict
  -I, --max-item-size=SIZE   largest key-value item (default 1m)
  -f, --slab-growth-factor=X ratio between slab classes (default 1.25)
  -n, --slab-min-size=BYTES  least room for a key and its value (default 48)
  -L, --enable-largepages    take the memory for items at the start
  -C, --disable-cas          show every CAS value as 0
  -F, --disable-flush-all    refuse flush_all
  -k, --lock-memory          keep all memory out of swap
  -r, --enable-coredumps     raise the limit on core files
  -Y, --auth-file=FILE       require a login; the file has one user:password a line
  -Z, --enable-ssl           require TLS, but on addresses given as -l notls:ADDRESS
  -o, --extended=OPTIONS     a comma list of the options below
  -e 'NAME=VALUE;...'        engine settings, such as data_dir=PATH or config_file=PATH
  -E FILE                    engine to load (default: MemLink's, with its extension)
  -X FILE[,CONFIG]           extension to load; may be repeated
  -v, --verbose              log more; -vv also logs connections and request lines
  -h, --help                 show this text
  -V, --version              show the version

Options for -o:
  idle_timeout=SECONDS       close a connection that is idle for longer (default 0: never)
  login_timeout=SECONDS      time for the TLS handshake and the login (default 10)
  read_buf_mem_limit=MIB     memory for half-sent requests and unread replies, over all
                             connections (default 256; 0 is no limit)
  metrics_listen=[HOST:]PORT serve Prometheus metrics over HTTP (default: off; HOST is 127.0.0.1
                             unless given); -Y and -Z apply, and so does notls:
  slow_command_ms=MS         log commands that take this long (default 0: off)
  ssl_chain_cert=FILE        the server's certificate chain, in PEM
  ssl_key=FILE               its key, unless that is in the same file
  ssl_keyformat=PEM|DER      the form of the key (default PEM)
  ssl_verify_mode=N          clients' certificates: 0 ignore (default), 1 check, 2 or 3 require
  ssl_ca_cert=FILE           the authorities that sign clients' certificates
  ssl_min_version=VERSION    tlsv1.2 (default) or tlsv1.3
  ssl_ciphers=LIST           the ciphers for TLS 1.2
  ssl_session_cache          let clients resume sessions
memcached's tuning options are ignored with a warning.

MIB, SIZE and BYTES may have a unit, as in 512k, 8gb, 8GiB or 1.5g. Each is a power of 1024.
SIGHUP reads the password file and the certificates again.
SIGTERM, SIGINT or SIGUSR1 stops the server.
)";

constexpr char kShortOptions[] = ":p:l:s:a:U:u:dP:t:c:b:R:B:m:MI:f:n:e:E:X:vhVLCFkro:D:N:WY:ZS";
constexpr option kLongOptions[] = {
    {"port", required_argument, nullptr, 'p'},
    {"listen", required_argument, nullptr, 'l'},
    {"unix-socket", required_argument, nullptr, 's'},
    {"unix-mask", required_argument, nullptr, 'a'},
    {"udp-port", required_argument, nullptr, 'U'},
    {"user", required_argument, nullptr, 'u'},
    {"daemon", no_argument, nullptr, 'd'},
    {"pidfile", required_argument, nullptr, 'P'},
    {"threads", required_argument, nullptr, 't'},
    {"conn-limit", required_argument, nullptr, 'c'},
    {"listen-backlog", required_argument, nullptr, 'b'},
    {"max-reqs-per-event", required_argument, nullptr, 'R'},
    {"protocol", required_argument, nullptr, 'B'},
    {"memory-limit", required_argument, nullptr, 'm'},
    {"disable-evictions", no_argument, nullptr, 'M'},
    {"max-item-size", required_argument, nullptr, 'I'},
    {"slab-growth-factor", required_argument, nullptr, 'f'},
    {"slab-min-size", required_argument, nullptr, 'n'},
    {"enable-largepages", no_argument, nullptr, 'L'},
    {"disable-cas", no_argument, nullptr, 'C'},
    {"disable-flush-all", no_argument, nullptr, 'F'},
    {"lock-memory", no_argument, nullptr, 'k'},
    {"enable-coredumps", no_argument, nullptr, 'r'},
    {"extended", required_argument, nullptr, 'o'},
    {"auth-file", required_argument, nullptr, 'Y'},
    {"enable-ssl", no_argument, nullptr, 'Z'},
    {"disable-watch", no_argument, nullptr, 'W'},
    {"napi-ids", required_argument, nullptr, 'N'},
    {"verbose", no_argument, nullptr, 'v'},
    {"help", no_argument, nullptr, 'h'},
    {"version", no_argument, nullptr, 'V'},
    {},
};

class Parser {
 public:
  explicit Parser(Options& options) : options_(options) {}

  Status Take(char flag, std::string_view value) {
    flag_ = flag;
    value_ = value;
    switch (flag) {
      case 'p':
        return Number(Options::kAnyPort, 65535, options_.port);
      case 't':
        return Number(1, 1024, options_.threads);
      case 'c':
        return Number(1, 1 << 20, options_.max_connections);
      case 'b':
        return Number(1, INT32_MAX, options_.backlog);
      case 'R':
        return Number(1, INT32_MAX, options_.requests_per_turn);
      case 'a':
        options_.socket_mode = ParseInteger<int>(value, 8).value_or(-1);
        return Expect(options_.socket_mode >= 0 && options_.socket_mode <= 0777,
                      "an octal mode such as 770");
      case 'U':
        return Expect(value == "0", "0, as UDP is not served");
      case 'B':
        return Framings(value);
      case 'l':
        for (Splitter addresses(value, ','); !addresses.done();)
          options_.addresses.emplace_back(Trim(addresses.Next()));
        return {};
      case 's':
        return Text(options_.socket_path);
      case 'u':
        return Text(options_.user);
      case 'P':
        return Text(options_.pid_file);
      case 'E':
        return Text(options_.engine_path);
      case 'X':
        // In memcached 1.6 it takes no value, so here it would take the next flag for one.
        MEMLINK_TRY(Expect(!value.starts_with('-'),
                           "an extension's file; it does not disable dumping here"));
        return Text(options_.extensions.emplace_back());
      case 'e':
        settings_.append(value).append(";");
        return Expect(value.empty() || value.find('=') != std::string_view::npos,
                      "name=value settings; in place of a memory file, use -e kv_mode=warm");
      case 'o':
        return TakeExtendedOptions(value, options_);
      case 'Y':
        MEMLINK_TRY(Text(options_.password_file));
        options_.password_file = FullPath(value);
        return {};
      case 'Z':
        options_.tls.enabled = true;
        return {};
      case 'S':
        return BadArgument("option '-S' is not supported; -Y FILE turns on SASL as well");
      case 'F':
        options_.flush_enabled = false;
        return {};
      case 'k':
      case 'r':
        (flag == 'k' ? options_.lock_memory : options_.core_dumps) = true;
        return {};
      case 'D':
      case 'N':
      case 'W':
        options_.ignored.push_back({'-', flag});
        return {};
      case 'd':
        options_.daemon = true;
        return {};
      case 'v':
        ++options_.verbosity;
        return {};
      case 'h':
      case 'V':
        options_.action = flag == 'h' ? Options::Action::kShowHelp : Options::Action::kShowVersion;
        return {};
      default:
        return TakeCacheFlag();
    }
  }

  void Finish() { options_.engine_config += settings_; }

 private:
  // These reach the engine as settings, under the names that the upstream host gives them.
  Status TakeCacheFlag() {
    uint64_t size = 0;
    std::string setting = flag_ == 'C'   ? "use_cas=false"
                          : flag_ == 'L' ? "preallocate=true"
                                         : "eviction=false";
    if (flag_ == 'm') {
      MEMLINK_TRY(Size({1 << 20, uint64_t{INT32_MAX} << 20, /*counts_mebibytes=*/true}, size));
      setting = fmt::format("cache_size={}", size);
    } else if (flag_ == 'n') {
      MEMLINK_TRY(Size({1, 64 << 10}, size));
      setting = fmt::format("chunk_size={}", size);
    } else if (flag_ == 'I') {
      MEMLINK_TRY(Size({1 << 10, 1 << 30}, size));
      setting = fmt::format("item_size_max={}", size);
      if (!options_.has_own_buffer_limit)
        options_.buffer_limit_bytes = std::max<size_t>(options_.buffer_limit_bytes, 4 * size);
    } else if (flag_ == 'f') {
      MEMLINK_TRY(Expect(ParseReal(value_).value_or(0) > 1, "a number above 1"));
      setting = fmt::format("factor={}", value_);
    }
    options_.engine_config += setting + ";";
    return {};
  }

  Status Expect(bool holds, std::string_view what) const {
    return holds
               ? Status()
               : BadArgument(fmt::format("-{} is {}, but must be {}", flag_, Quote(value_), what));
  }
  Status Number(int low, int high, int& number) const {
    number = ParseInteger<int>(value_).value_or(low - 1);
    return Expect(number >= low && number <= high,
                  fmt::format("a number from {} to {}", low, high));
  }
  Status Framings(std::string_view names) {
    options_.framings.clear();
    for (Splitter words(names, ','); names != "auto" && !words.done();) {
      const auto* named = std::ranges::find(kFramings, Trim(words.Next()), &FramingNames::in_flags);
      MEMLINK_TRY(Expect(named != kFramings.end(),
                         "auto, or ascii, binary or resp with commas between them"));
      options_.framings.push_back(named->framing);
    }
    return {};
  }
  Status Size(const SizeSyntax& syntax, uint64_t& bytes) const {
    const std::optional<uint64_t> parsed = syntax.Parse(value_);
    bytes = parsed.value_or(0);
    return Expect(parsed.has_value(), syntax.Expected() + syntax.Advice(value_));
  }
  Status Text(std::string& text) const {
    text = value_;
    return Expect(!text.empty(), "a name");
  }

  Options& options_;
  std::string settings_;
  char flag_ = 0;
  std::string_view value_;
};

}  // namespace

Status ParseOptions(int argc, char** argv, Options& options) {
  Parser parser(options);
  for (;;) {
    // NOLINTNEXTLINE(concurrency-mt-unsafe): there is one thread so far.
    const int flag = getopt_long(argc, argv, kShortOptions, kLongOptions, nullptr);
    if (flag == -1) break;
    if (flag == '?' || flag == ':') {
      const std::string name =
          optopt != 0 ? std::string{'-', static_cast<char>(optopt)} : argv[optind - 1];
      return BadArgument(fmt::format("option {} {}", Quote(name),
                                     flag == ':' ? "needs a value" : "is not supported"));
    }
    MEMLINK_TRY(parser.Take(static_cast<char>(flag), optarg != nullptr ? optarg : ""));
  }
  if (optind < argc) {
    return BadArgument(
        fmt::format("unexpected argument {}{}", Quote(argv[optind]),
                    IsSizeUnit(argv[optind]) ? "; write a size without a space, as in 8GiB" : ""));
  }
  parser.Finish();
  return CheckTlsOptions(options);
}

std::string FullPath(std::string_view path) { return std::filesystem::absolute(path); }

const char* HelpText() { return kHelp; }

}  // namespace memlink::host
