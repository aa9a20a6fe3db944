// Reads and checks the namespace file.
#include "engine/base/namespace_file.h"

#include <fmt/format.h>

#include <algorithm>
#include <filesystem>

#include "base/config_text.h"
#include "base/size.h"
#include "base/spelling.h"
#include "base/text.h"
#include "base/utf8.h"
#include "include/memlink/command.h"

namespace memlink {
namespace {

constexpr std::string_view kNamespaceSettings[] = {"admins", "readers", "writers",
                                                   "list_memory_max", "cache_size"};
// No user has these, but other files separate or mark their users with them.
constexpr std::string_view kForeignMarks[] = {
    " ", ";", ":", "\"", "'", "[", "]", "*", "\u2019", "\u201c", "\u201d", "\u3001", "\uff0c"};

Status ReadQuota(std::string_view name, std::string_view value, uint64_t& quota) {
  const SizeSyntax size;
  const std::optional<uint64_t> bytes = IsWord(value, "none") ? 0 : size.Parse(value);
  if (!bytes) {
    return BadArgument(fmt::format("{} is {}, but must be none, or {}{}", name, Quote(value),
                                   size.Expected(), size.Advice(value)));
  }
  quota = *bytes != 0 ? *bytes : kNoQuota;
  return {};
}

Status ReadUsers(std::string_view name, std::string_view value, Users& users) {
  for (Splitter parts(value, ','); !parts.done();) {
    const std::string_view user = TrimBlanks(parts.Next());
    if (user.empty()) continue;
    for (const std::string_view mark : kForeignMarks) {
      if (user.find(mark) == std::string_view::npos) continue;
      return BadArgument(fmt::format("user {} has {}; write plain names, with commas between them",
                                     Quote(user), mark == " " ? "a space" : Quote(mark)));
    }
    if (const char* flaw = HiddenFlawOf(user))
      return BadArgument(fmt::format("user {}: {}", Quote(user), flaw));
    users.emplace(user);
  }
  // It may be meant to shut everybody out, but would let everybody in.
  return users.empty()
             ? BadArgument(fmt::format("{} names no user; name one, or remove the line", name))
             : Status();
}

// Why what stands between the brackets is no prefix. Null if it is one.
const char* FlawOfPrefix(std::string_view prefix) {
  if (prefix.empty()) return "it is empty";
  if (prefix.size() > kMaxKeyBytes) return "it is longer than a key, which has up to 250 bytes";
  if (prefix.find(' ') != std::string_view::npos) return "it has a space";
  return HiddenFlawOf(prefix);
}

class NamespaceFileReader {
 public:
  explicit NamespaceFileReader(NamespaceFile& file) : file_(file) {}

  Status ReadLine(std::string_view line) {
    const bool is_first = std::exchange(is_first_line_, false);
    if (line.starts_with('[')) return BeginSection(line);
    const size_t equals = line.find('=');
    if (is_first &&
        (equals == std::string_view::npos ||
         FindMeantName(TrimBlanks(line.substr(0, equals)), kNamespaceSettings).empty())) {
      return BadArgument("expected [prefix] or admins = users; a comment starts with #");
    }
    return VisitSettingLine(line, [&](auto name, auto value) { return Set(name, value); });
  }

 private:
  Status BeginSection(std::string_view line) {
    if (!line.ends_with(']'))
      return BadArgument("a section's line must end with ]; put a blank before a # comment");
    std::string_view prefix = TrimBlanks(line.substr(1, line.size() - 2));
    if (prefix.ends_with('*') || prefix.starts_with('[')) {
      return BadArgument(
          "a section has a plain prefix in one pair of brackets, and no pattern; put the prefix in "
          "quotes if keys really have that * or [");
    }
    MEMLINK_TRY(Unquote(prefix));
    if (const char* flaw = FlawOfPrefix(prefix))
      return BadArgument(fmt::format("the prefix cannot be used: {}", flaw));
    if (!prefixes_.emplace(prefix).second)
      return BadArgument(fmt::format("there is a section for {} already", Quote(prefix)));
    if (file_.namespaces.size() == kMaxNamespaces)
      return BadArgument("the file may have 1,000 namespaces");
    file_.namespaces.emplace_back().prefix = prefix;
    names_.clear();
    return {};
  }

  Status Set(std::string_view typed, std::string_view value) {
    const std::string_view name = *std::ranges::min_element(
        kNamespaceSettings, {}, [&](std::string_view one) { return EditDistance(typed, one); });
    if (!IsWord(typed, name))
      return BadArgument(fmt::format("unknown setting {}; the nearest is {}", Quote(typed), name));
    if (!names_.insert(name).second) return BadArgument(fmt::format("{} is set twice", name));
    if ((name == "admins") != file_.namespaces.empty()) {
      return BadArgument(name == "admins"
                             ? "admins must come before the first section"
                             : fmt::format("{} must come after a line such as [prefix]", name));
    }
    if (name == "admins") return SetUsers(name, value, file_.admins);
    Namespace& section = file_.namespaces.back();
    if (name == "readers") return SetUsers(name, value, section.readers);
    if (name == "writers") return SetUsers(name, value, section.writers);
    return ReadQuota(name, value,
                     name == "cache_size" ? section.cache_size : section.list_memory_max);
  }

  Status SetUsers(std::string_view name, std::string_view value, Users& users) {
    MEMLINK_TRY(ReadUsers(name, value, users));
    all_users_.insert(users.begin(), users.end());
    return all_users_.size() > kMaxNamedUsers ? BadArgument("the file may name 10,000 users")
                                              : Status();
  }

  NamespaceFile& file_;
  Users all_users_;
  bool is_first_line_ = true;
  std::set<std::string> prefixes_;
  std::set<std::string_view> names_;  // Those that this section has set.
};

}  // namespace

Status ReadNamespaceFile(const std::string& path, NamespaceFile& file) {
  // Opening a pipe could wait for ever.
  if (std::error_code error; std::filesystem::is_other(path, error))
    return BadArgument(fmt::format("namespace_file {} is not a regular file", Escape(path)));
  NamespaceFileReader reader(file);
  MEMLINK_TRY(VisitLines("namespace_file", path,
                         [&](std::string_view line) { return reader.ReadLine(line); }));
  std::ranges::sort(file.namespaces, {}, &Namespace::prefix);
  file.names_users =
      !file.admins.empty() || std::ranges::any_of(file.namespaces, &Namespace::names_users);
  return {};
}

}  // namespace memlink
