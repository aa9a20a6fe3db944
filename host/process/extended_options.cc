// The options that follow -o.
#include "host/process/extended_options.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "base/size.h"
#include "base/text.h"

namespace memlink::host {
namespace {

// These only tune how memcached does what is done here in another way. Each may have `no_` first.
constexpr std::string_view kHarmlessOptions[] = {
    "hash_algorithm",     "hashexpand",          "hashpower",
    "hot_lru_pct",        "hot_max_factor",      "inline_ascii_resp",
    "lru_crawler",        "lru_crawler_sleep",   "lru_crawler_tocrawl",
    "lru_maintainer",     "maxconns_fast",       "modern",
    "slab_automove",      "slab_automove_ratio", "slab_automove_window",
    "slab_chunk_max",     "slab_reassign",       "slab_sizes",
    "tail_repair_time",   "temporary_ttl",       "track_sizes",
    "warm_lru_pct",       "warm_max_factor",     "watcher_logbuf_size",
    "worker_logbuf_size", "ssl_kernel_tls",      "ssl_wbuf_size",
};

class ExtendedOption {
 public:
  explicit ExtendedOption(std::string_view text)
      : name_(text.substr(0, text.find('='))),
        value_(text.substr(std::min(text.size(), name_.size() + 1))) {}

  Status Apply(Options& options) const {
    if (std::find(std::begin(kHarmlessOptions), std::end(kHarmlessOptions),
                  name_.substr(name_.starts_with("no_") ? 3 : 0)) != std::end(kHarmlessOptions)) {
      options.ignored.push_back(fmt::format("-o {}", name_));
      return {};
    }
    if (name_.starts_with("ssl_")) return ApplyTls(options.tls);
    if (name_ == "idle_timeout") return Number(0, INT32_MAX, options.idle_timeout_s);
    if (name_ == "login_timeout") return Number(1, 3600, options.login_timeout_s);
    if (name_ == "metrics_listen") return MetricsAddress(options);
    if (name_ == "slow_command_ms") {
      const double time_ms = ParseReal(value_).value_or(-1);
      MEMLINK_TRY(Expect(time_ms >= 0 && time_ms <= 3'600'000, "a number from 0 to 3600000"));
      options.slow_command_time = std::chrono::nanoseconds(std::llround(std::ceil(time_ms * 1e6)));
      return {};
    }
    if (name_ == "read_buf_mem_limit") {
      constexpr SizeSyntax kLimit{1 << 20, uint64_t{1} << 40, /*counts_mebibytes=*/true};
      const std::optional<uint64_t> bytes =
          SizeSyntax().Parse(value_) == 0 ? 0 : kLimit.Parse(value_);
      MEMLINK_TRY(Expect(bytes.has_value(), "0, or " + kLimit.Expected() + kLimit.Advice(value_)));
      options.buffer_limit_bytes = bytes.value_or(0);
      options.has_own_buffer_limit = true;
      return {};
    }
    return Unsupported();
  }

 private:
  Status ApplyTls(TlsOptions& tls) const {
    tls.last_option = name_;
    if (name_ == "ssl_chain_cert") return Path(tls.chain_file);
    if (name_ == "ssl_key") return Path(tls.key_file);
    if (name_ == "ssl_ca_cert") return Path(tls.authority_file);
    if (name_ == "ssl_verify_mode") return Number(0, 3, tls.verify_mode);
    if (name_ == "ssl_ciphers") {
      tls.ciphers = value_;
      return Expect(!value_.empty(), "a list of OpenSSL's ciphers");
    }
    if (name_ == "ssl_session_cache") {
      tls.resumes_sessions = true;
      return Expect(value_.empty(), "given without a value");
    }
    // memcached's help names these two in words, but it takes only the numbers.
    if (name_ == "ssl_keyformat") {
      tls.key_is_der = value_ == "2" || IsWord(value_, "der");
      return Expect(tls.key_is_der || value_ == "1" || IsWord(value_, "pem"), "PEM or DER");
    }
    if (name_ == "ssl_min_version") {
      const bool only_newest = value_ == "3" || IsWord(value_, "tlsv1.3");
      tls.least_version = only_newest ? 3 : 2;
      return Expect(only_newest || value_ == "2" || IsWord(value_, "tlsv1.2"),
                    "tlsv1.2 or tlsv1.3 (2 or 3)");
    }
    return Unsupported();
  }

  Status Unsupported() const {
    return BadArgument(fmt::format("option -o {} is not supported", Quote(name_)));
  }
  Status Expect(bool holds, std::string_view what) const {
    if (holds) return {};
    return BadArgument(fmt::format("-o {} is {}, but must be {}", name_, Quote(value_), what));
  }
  Status Number(int low, int high, int& number) const {
    number = ParseInteger<int>(value_).value_or(low - 1);
    return Expect(number >= low && number <= high,
                  fmt::format("a number from {} to {}", low, high));
  }
  Status MetricsAddress(Options& options) const {
    options.metrics_without_tls = value_.starts_with(kNoTls);
    const std::string_view text = value_.substr(options.metrics_without_tls ? kNoTls.size() : 0);
    const std::optional<int> port = ParseInteger<int>(text);
    std::optional<Address>& address = options.metrics_address;
    address = port ? Address{"127.0.0.1", *port} : SplitAddress(text, 0);
    const bool fits = address && address->port >= Options::kAnyPort && address->port != 0 &&
                      address->port <= 65535;
    if (fits) address->port = std::max(address->port, 0);
    return Expect(fits, "a port, host:port or [IPv6]:port");
  }
  Status Path(std::string& path) const {
    MEMLINK_TRY(Expect(!value_.empty(), "a file's name"));
    path = FullPath(value_);
    return {};
  }

  const std::string_view name_;
  const std::string_view value_;
};

// No option's name starts with a digit, so the comma of `1,5g` belongs to the value.
std::string_view TakeOption(std::string_view& list) {
  size_t end = list.find(',');
  while (end != std::string_view::npos && ParseInteger(list.substr(end + 1, 1)))
    end = list.find(',', end + 1);
  const std::string_view option = list.substr(0, end);
  list.remove_prefix(std::min(list.size(), option.size() + 1));
  return option;
}

}  // namespace

Status TakeExtendedOptions(std::string_view list, Options& options) {
  while (!list.empty()) {
    const std::string_view part = TakeOption(list);
    if (!part.empty()) MEMLINK_TRY(ExtendedOption(part).Apply(options));
  }
  return {};
}

Status CheckTlsOptions(const Options& options) {
  const TlsOptions& tls = options.tls;
  // Going on would serve in the clear what the operator takes to be encrypted.
  if (!tls.enabled && !tls.last_option.empty())
    return BadArgument(fmt::format("-o {} needs -Z, which turns TLS on", tls.last_option));
  if (!tls.enabled && options.metrics_without_tls)
    return BadArgument("-o metrics_listen has notls:, which needs -Z");
  if (!tls.enabled) return {};
  if (!options.socket_path.empty()) return BadArgument("-Z is for TCP, so it cannot go with -s");
  if (tls.chain_file.empty()) return BadArgument("-Z needs -o ssl_chain_cert=FILE");
  if (tls.verify_mode != 0 && tls.authority_file.empty())
    return BadArgument("-o ssl_verify_mode needs -o ssl_ca_cert=FILE, to check clients against");
  return {};
}

}  // namespace memlink::host
