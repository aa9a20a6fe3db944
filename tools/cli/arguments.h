// Matches the words of a command with its usage, such as "KEY VALUE [POS] [tagged|all] [max=N]".
//
// A name in capitals takes the next word, and is optional in brackets. The lower-case words may
// come anywhere after the required ones. One with an equals sign and capitals takes a value there.
// It may repeat if "..." follows its bracket. A lone "..." takes all further words, but for
// lower-case words at the very end.
#pragma once

#include <map>
#include <span>

#include "base/text.h"
#include "tools/cli/words.h"

namespace memlink::cli {

class Arguments {
 public:
  // Also checks the arguments whose names stand for numbers. `usage` must outlive the result.
  static Result<Arguments> Bind(std::string_view usage, std::span<const std::string> words);

  // `name` is as in the usage: "KEY", "desc" or "max=N".
  bool Has(std::string_view name) const { return values_.contains(name); }
  std::string_view Text(std::string_view name, std::string_view absent = {}) const {
    return Has(name) ? values_.at(name) : absent;
  }
  template <typename Integer>
  Integer Number(std::string_view name, Integer absent) const {
    return ParseInteger<Integer>(Text(name)).value_or(absent);
  }
  std::string_view key() const { return Text("KEY"); }
  std::string_view value() const { return Text("VALUE"); }
  // The lower-case words that were given, each with its value if it has one.
  const std::vector<std::string>& keywords() const { return keywords_; }
  const std::vector<std::string>& rest() const { return rest_; }

 private:
  Result<> Set(std::string_view name, std::string_view value);
  // False if `word` is none of the usage's lower-case words.
  Result<bool> SetKeyword(std::string_view usage, std::string_view word);

  std::map<std::string_view, std::string> values_;
  std::vector<std::string> keywords_;
  std::vector<std::string> rest_;
};

// The names in capitals, and the lower-case words, each without brackets.
std::vector<std::string_view> NamesIn(std::string_view usage);
std::vector<std::string_view> KeywordsIn(std::string_view usage);
// What is typed of such a word before its value, as `max=` of `max=N`; or else the whole word.
std::string_view StemOf(std::string_view keyword);
size_t RequiredIn(std::string_view usage);

}  // namespace memlink::cli
