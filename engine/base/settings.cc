// The table of settings.
#include "engine/base/settings.h"

#include <fmt/format.h>

#include <algorithm>
#include <cctype>
#include <functional>
#include <vector>

#include "base/config_text.h"
#include "base/size.h"
#include "base/spelling.h"
#include "base/text.h"
#include "include/memlink/command.h"
#include "net/address.h"

namespace memlink {
namespace {

// How one kind of value is written.
template <typename T>
struct Syntax {
  std::string expected;
  std::function<std::optional<T>(std::string_view)> parse;
  std::function<std::string(const T&)> show = [](const T& value) { return fmt::to_string(value); };
  // What follows `expected` in the refusal of a text.
  std::function<std::string(std::string_view)> advice = [](std::string_view) { return ""; };
};

template <typename T>
std::optional<T> Within(std::optional<T> value, T low, T high) {
  return value && *value >= low && *value <= high ? value : std::nullopt;
}

Syntax<uint64_t> Integer(uint64_t low, uint64_t high) {
  return {fmt::format("a whole number from {} to {}", low, high),
          [=](std::string_view text) { return Within(ParseInteger(text), low, high); }};
}

Syntax<double> Real(double low, double high) {
  return {fmt::format("a number from {} to {}", low, high),
          [=](std::string_view text) { return Within(ParseReal(text), low, high); }};
}

Syntax<uint64_t> Size(uint64_t low = 0, uint64_t high = UINT64_MAX) {
  const SizeSyntax size{low, high};
  return {.expected = size.Expected(),
          .parse = [=](std::string_view text) { return size.Parse(text); },
          .advice = [=](std::string_view text) { return size.Advice(text); }};
}

Syntax<uint64_t> SizeOrNone() {
  const Syntax<uint64_t> size = Size();
  return {"none, or " + size.expected,
          [=](std::string_view text) { return IsWord(text, "none") ? 0 : size.parse(text); },
          [](uint64_t bytes) { return bytes == 0 ? "none" : fmt::to_string(bytes); }, size.advice};
}

Syntax<bool> Switch() { return {"true or false", ParseBool}; }

Syntax<bool> OnOrOff() {
  return {"on or off", ParseBool, [](bool on) { return on ? "on" : "off"; }};
}

Syntax<std::string> Path() {
  return {"a path",
          [](std::string_view text) {
            return text.empty() ? std::nullopt : std::optional<std::string>(text);
          },
          [](const std::string& path) { return Escape(path, " "); }};
}

// The empty text stands for none.
Syntax<std::string> OrNone(const Syntax<std::string>& syntax) {
  return {"none, or " + syntax.expected,
          [=](std::string_view text) {
            return text.empty() || IsWord(text, "none") ? std::string() : syntax.parse(text);
          },
          [=](const std::string& text) { return text.empty() ? "none" : syntax.show(text); }};
}

Syntax<uint64_t> Port(const char* absent) {
  return {fmt::format("{}, or a port from 1 to 65535", absent),
          [](std::string_view text) {
            return IsWord(text, "none") || IsWord(text, "off")
                       ? 0
                       : Within<uint64_t>(ParseInteger(text), 0, 65535);
          },
          [=](uint64_t port) { return port == 0 ? absent : fmt::to_string(port); }};
}

Syntax<std::string> RemoteAddress() {
  return {"host:port or [IPv6]:port", [](std::string_view text) {
            const std::optional<Address> address = ParseRemoteAddress(text);
            return address ? std::optional(address->ToString()) : std::nullopt;
          }};
}

Syntax<std::string> LocalHost() {
  return {"a host without a port, or *",
          [](std::string_view text) {
            const std::optional<Address> address = SplitAddress(text, -1);
            return address && address->port == -1 ? std::optional(address->host) : std::nullopt;
          },
          Path().show};
}

Syntax<std::optional<bool>> Roles() {
  return {"master or slave",
          [](std::string_view text) -> std::optional<std::optional<bool>> {
            if (IsWord(text, "master") || text == "1") return true;
            if (IsWord(text, "slave") || IsWord(text, "replica") || text == "0") return false;
            return std::nullopt;
          },
          [](std::optional<bool> master) { return master.value_or(true) ? "master" : "slave"; }};
}

// The names are in the order of the values.
template <typename Mode>
Syntax<Mode> OneOf(std::array<const char*, 3> names) {
  return {fmt::format("{}, {} or {}", names[0], names[1], names[2]),
          [=](std::string_view text) -> std::optional<Mode> {
            for (size_t i = 0; i < names.size(); ++i) {
              if (IsWord(text, names[i])) return static_cast<Mode>(i);
            }
            return std::nullopt;
          },
          [=](Mode mode) { return names[static_cast<int>(mode)]; }};
}

Syntax<std::string> KeyPrefix() {
  return {"up to 64 printable characters without a space", [](std::string_view text) {
            const bool fits = text.size() <= 64 && Escape(text, " ") == text;
            return fits ? std::optional<std::string>(text) : std::nullopt;
          }};
}

struct Setting {
  template <typename Member, typename T>
  Setting(std::string_view name, Member Settings::*member, const Syntax<T>& syntax)
      : name(name),
        needs_restart(std::is_same_v<Member, T>),
        expected([=](std::string_view text) { return syntax.expected + syntax.advice(text); }),
        set([=](Settings& settings, std::string_view text) {
          const std::optional<T> value = syntax.parse(text);
          if (value) settings.*member = *value;
          return value.has_value();
        }),
        show([=](const Settings& settings) { return syntax.show(settings.*member); }) {}

  std::string_view name;
  bool needs_restart;
  std::function<std::string(std::string_view refused)> expected;
  std::function<bool(Settings&, std::string_view)> set;
  std::function<std::string(const Settings&)> show;
};

const std::vector<Setting>& Table() {
  static const std::vector<Setting> table = {
      {"data_dir", &Settings::data_dir, Path()},
      {"block_data_count", &Settings::block_data_count, Integer(1, 65535)},
      {"block_clean_cond", &Settings::block_clean_cond, Real(0, 1)},
      {"block_clean_num", &Settings::block_clean_num, Integer(1, 10'000)},
      {"dump_interval", &Settings::dump_interval_minutes, Real(0, 525'600)},
      {"binlog_sync", &Settings::binlog_sync, OneOf<SyncMode>({"always", "everysec", "never"})},
      {"binlog_keep", &Settings::binlog_keep_bytes, Size()},
      {"list_memory_max", &Settings::list_memory_max_bytes, SizeOrNone()},
      {"cold_dir", &Settings::cold_dir, OrNone(Path())},
      {"cold_size_max", &Settings::cold_size_max_bytes, SizeOrNone()},
      {"namespace_file", &Settings::namespace_file, OrNone(Path())},
      {"kv_mode", &Settings::kv_mode, OneOf<KvMode>({"cache", "warm", "durable"})},
      {"list_key_prefix", &Settings::list_key_prefix, OrNone(KeyPrefix())},
      {"cache_size", &Settings::cache_size_bytes, Size()},
      {"eviction", &Settings::eviction, Switch()},
      {"item_size_max", &Settings::item_size_max_bytes, Size(1 << 10, 1 << 30)},
      {"factor", &Settings::factor, Real(1.01, 16)},
      {"chunk_size", &Settings::chunk_size_bytes, Size(1, 64 << 10)},
      {"preallocate", &Settings::preallocate, Switch()},
      {"use_cas", &Settings::use_cas, Switch()},
      {"log_level", &Settings::log_level, Integer(0, 3)},
      {"read_port", &Settings::read_port, Port("none")},
      {"write_port", &Settings::write_port, Port("none")},
      {"role", &Settings::is_master, Roles()},
      {"master_addr", &Settings::master_addr, OrNone(RemoteAddress())},
      {"sync_port", &Settings::sync_port, Port("off")},
      {"sync_host", &Settings::sync_host, LocalHost()},
      {"sync_secret_file", &Settings::sync_secret_file, OrNone(Path())},
      {"sync_tls", &Settings::sync_tls, Switch()},
      {"sync_tls_cert_file", &Settings::sync_tls_cert_file, OrNone(Path())},
      {"sync_tls_key_file", &Settings::sync_tls_key_file, OrNone(Path())},
      {"sync_tls_ca_file", &Settings::sync_tls_ca_file, OrNone(Path())},
      {"sync_interval", &Settings::sync_interval_ms, Integer(0, 60'000)},
      {"sync_replicas", &Settings::sync_replicas, Integer(0, kMaxSlaves)},
      {"timeout", &Settings::timeout_seconds, Real(1, 86'400)},
      {"cluster", &Settings::cluster, OnOrOff()},
  };
  return table;
}

Status Find(std::string_view name, const Setting*& found) {
  found = &*std::min_element(Table().begin(), Table().end(), [&](auto& a, auto& b) {
    return EditDistance(name, a.name) < EditDistance(name, b.name);
  });
  if (IsWord(name, found->name)) return {};
  return BadArgument(
      fmt::format("unknown setting {}; the nearest is {}", Quote(name), found->name));
}

Status Set(Settings& settings, std::string_view name, std::string_view value, bool running) {
  const Setting* setting = nullptr;
  MEMLINK_TRY(Find(name, setting));
  if (running && (setting->name == "role" || setting->name == "master_addr")) {
    return BadArgument(
        fmt::format("{} is changed by role master, or role slave host:port", setting->name));
  }
  if (running && setting->needs_restart) {
    return BadArgument(
        fmt::format("{} needs a restart; set it with -e or in the config_file", setting->name));
  }
  if (setting->set(settings, value)) return {};
  return BadArgument(fmt::format("{} is {}, but must be {}", setting->name, Quote(value),
                                 setting->expected(value)));
}

Status CheckTogether(const Settings& settings) {
  if (settings.is_master == false && settings.master_addr.empty()) {
    return BadArgument("role=slave needs master_addr, the host and sync_port of its master");
  }
  if (settings.read_port != 0 && settings.read_port == settings.write_port) {
    return BadArgument("read_port and write_port must differ");
  }
  if (settings.kv_mode == KvMode::kDurable && settings.item_size_max_bytes > kMaxDataBytes) {
    return BadArgument("with kv_mode=durable, item_size_max is at most 1m");
  }
  const bool has_certificate = !settings.sync_tls_cert_file.empty();
  if (settings.sync_tls && settings.sync_port != 0 && !has_certificate) {
    return BadArgument("sync_tls needs sync_tls_cert_file on a server with a sync_port");
  }
  if (!settings.sync_tls && (has_certificate || !settings.sync_tls_key_file.empty() ||
                             !settings.sync_tls_ca_file.empty())) {
    return BadArgument("a sync_tls file is given, but sync_tls is off; set sync_tls=on");
  }
  return {};
}

}  // namespace

Status Settings::Load(std::string_view text) {
  MEMLINK_TRY(VisitSettings(text, [&](std::string_view name, std::string_view value) {
    // The upstream host's own engine takes this, so a command line may well carry it.
    if (IsWord(name, "verbose")) return Status();
    return Set(*this, name, value, /*running=*/false);
  }));
  return CheckTogether(*this);
}

Status Settings::Change(std::string_view name, std::string_view value) {
  return Set(*this, name, value, /*running=*/true);
}

Status Settings::Show(std::string_view name, Visitor visit) const {
  const Setting* only = nullptr;
  if (!name.empty()) MEMLINK_TRY(Find(name, only));
  for (const Setting& setting : Table()) {
    if (only == nullptr || only == &setting) visit(setting.name, setting.show(*this));
  }
  return {};
}

}  // namespace memlink
