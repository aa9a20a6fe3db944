// Matches the words of a command with its usage.
#include "tools/cli/arguments.h"

#include <fmt/format.h>

#include <algorithm>

namespace memlink::cli {
namespace {

std::vector<std::string_view> PartsOf(std::string_view usage, char lowest, char highest) {
  std::vector<std::string_view> parts;
  for (Splitter splitter(usage, ' '); !splitter.done();) {
    std::string_view part = splitter.Next();
    if (part.starts_with('[')) part = part.substr(1, part.find(']') - 1);
    if (!part.empty() && part[0] >= lowest && part[0] <= highest) parts.push_back(part);
  }
  return parts;
}

template <typename Integer>
Result<> CheckNumber(std::string_view name, std::string_view text) {
  if (ParseInteger<Integer>(text)) return {};
  return BadRequest(fmt::format("{} is {}, but must be a whole number{} that fits {} bits", name,
                                Quote(text), std::is_signed_v<Integer> ? "" : " from 0",
                                sizeof(Integer) * 8));
}

}  // namespace

std::vector<std::string_view> NamesIn(std::string_view usage) { return PartsOf(usage, 'A', 'Z'); }

std::vector<std::string_view> KeywordsIn(std::string_view usage) {
  std::vector<std::string_view> keywords;
  for (const std::string_view group : PartsOf(usage, 'a', 'z')) {
    for (Splitter choices(group, '|'); !choices.done();) keywords.push_back(choices.Next());
  }
  return keywords;
}

std::string_view StemOf(std::string_view keyword) {
  const bool has_value = keyword.back() >= 'A' && keyword.back() <= 'Z';
  return has_value ? keyword.substr(0, keyword.find('=') + 1) : keyword;
}

size_t RequiredIn(std::string_view usage) {
  return NamesIn(usage.substr(0, usage.find('['))).size();
}

Result<Arguments> Arguments::Bind(std::string_view usage, std::span<const std::string> words) {
  const std::vector<std::string_view> names = NamesIn(usage);
  const size_t required = RequiredIn(usage);
  if (words.size() < required) return BadRequest(fmt::format("{} is missing", names[words.size()]));
  Arguments arguments;
  const bool takes_rest = usage.find(" ...") != std::string_view::npos;
  for (; takes_rest && words.size() > required; words = words.first(words.size() - 1)) {
    const Result<bool> is_keyword = arguments.SetKeyword(usage, words.back());
    MEMLINK_CLIENT_TRY(is_keyword);
    if (!is_keyword.value()) break;
  }
  size_t named = 0;
  for (const std::string& word : words) {
    const Result<bool> is_keyword =
        takes_rest || named < required ? false : arguments.SetKeyword(usage, word);
    MEMLINK_CLIENT_TRY(is_keyword);
    if (is_keyword.value()) continue;
    if (named < names.size()) {
      MEMLINK_CLIENT_TRY(arguments.Set(names[named++], word));
    } else if (takes_rest) {
      arguments.rest_.push_back(word);
    } else {
      // A URL may hold a password.
      const bool is_url = word.find("://") != std::string::npos;
      return BadRequest(fmt::format("{} is not expected", is_url ? "a URL" : Quote(word)));
    }
  }
  return arguments;
}

Result<> Arguments::Set(std::string_view name, std::string_view value) {
  if (name == "POS" || name == "EXPTIME") {
    MEMLINK_CLIENT_TRY(CheckNumber<int64_t>(name, value));
  } else if (name == "VALUELEN" || name == "FLAGS") {
    MEMLINK_CLIENT_TRY(CheckNumber<uint32_t>(name, value));
  } else if (name == "FROM" || name == "COUNT" || name == "BY" || name.ends_with("=N")) {
    MEMLINK_CLIENT_TRY(CheckNumber<uint64_t>(name, value));
  }
  values_[name] = value;
  return {};
}

Result<bool> Arguments::SetKeyword(std::string_view usage, std::string_view word) {
  for (const std::string_view group : PartsOf(usage, 'a', 'z')) {
    const std::vector<std::string_view> choices = KeywordsIn(group);
    for (const std::string_view choice : choices) {
      const size_t size = StemOf(choice) != choice ? StemOf(choice).size() : std::string_view::npos;
      if (!IsWord(word.substr(0, size), choice.substr(0, size))) continue;
      const bool repeats = usage.find(fmt::format("[{}]...", group)) != std::string_view::npos;
      if (!repeats &&
          std::ranges::any_of(choices, [&](std::string_view other) { return Has(other); })) {
        return BadRequest(fmt::format("give {} only once", group));
      }
      MEMLINK_CLIENT_TRY(Set(choice, word.substr(std::min(size, word.size()))));
      keywords_.push_back(std::string(StemOf(choice)) + values_[choice]);
      return true;
    }
  }
  return false;
}

}  // namespace memlink::cli
