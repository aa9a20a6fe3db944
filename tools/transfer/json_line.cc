// Parses one line of JSON Lines into the members of its object.
#include "tools/transfer/json_line.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/text.h"
#include "tools/transfer/json_text.h"

namespace memlink::transfer {

// What the library's parser calls. Building its tree for each line would take far longer.
class JsonLine::Events {
 public:
  explicit Events(JsonLine& line) : line_(line) {}

  const std::string& problem() const { return problem_; }

  bool null() { return Scalar(Kind::kNull, {}); }
  bool boolean(bool value) { return Scalar(Kind::kBoolean, value ? "1" : "0"); }
  bool number_integer(int64_t negative) { return Number(Kind::kOther, fmt::format_int(negative)); }
  bool number_float(double /*value*/, const std::string& /*text*/) {
    return Scalar(Kind::kOther, {});
  }
  bool binary(const nlohmann::json::binary_t& /*bytes*/) { return Scalar(Kind::kOther, {}); }

  bool number_unsigned(uint64_t value) { return Number(Kind::kNumber, fmt::format_int(value)); }

  bool string(const std::string& text) {
    if (IsInNumbers() && ParseInteger<int64_t>(text)) return AddToNumbers(text);
    if (!expects_base64_) return Scalar(Kind::kBytes, text);
    expects_base64_ = false;
    std::optional<std::string> bytes = FromBase64(text);
    if (!bytes) return Fail(fmt::format("{} is not base64", Quote(text)));
    member().kind = Kind::kBytes;
    member().text = std::move(*bytes);
    return true;
  }

  bool key(const std::string& name) {
    if (depth_ > 1) {
      member().kind = Kind::kOther;
      expects_base64_ = depth_ == 2 && name == "base64";
      return true;
    }
    for (const Member& earlier : std::span(line_.members_).first(line_.count_)) {
      if (earlier.name == name) return Fail(fmt::format("{} is given twice", Quote(name)));
    }
    if (line_.count_ == kMaxMembers) return Fail(fmt::format("over {} members", kMaxMembers));
    if (line_.count_++ == line_.members_.size()) line_.members_.emplace_back();
    member().name = name;
    return true;
  }

  bool start_object(size_t /*size*/) { return depth_ == 0 ? Descend() : Nest(Kind::kOther); }
  bool start_array(size_t /*size*/) { return Nest(Kind::kNumbers); }
  bool end_object() { return --depth_ >= 0; }
  bool end_array() { return --depth_ >= 0; }

  bool parse_error(size_t position, const std::string& /*token*/, const std::exception& /*error*/) {
    return Fail(fmt::format("this is not valid JSON, at byte {} of the line", position));
  }

 private:
  Member& member() { return line_.members_[line_.count_ - 1]; }

  bool IsInNumbers() { return depth_ == 2 && member().kind == Kind::kNumbers; }
  bool AddToNumbers(std::string_view number) {
    member().text.append(member().text.empty() ? "" : ":").append(number);
    return true;
  }
  bool Number(Kind kind, const fmt::format_int& number) {
    const std::string_view digits(number.data(), number.size());
    if (!IsInNumbers()) return Scalar(kind, digits);
    return IsExactInJson(digits)
               ? AddToNumbers(digits)
               : Fail(fmt::format("the JSON number {} may have been rounded; write it as a string",
                                  digits));
  }
  bool Scalar(Kind kind, std::string_view text) {
    if (depth_ == 0) return Fail("expected a JSON object");
    expects_base64_ = false;
    member().kind = depth_ == 1 ? kind : Kind::kOther;
    member().text = text;
    return true;
  }
  bool Nest(Kind kind) { return Scalar(kind, {}) && Descend(); }
  bool Descend() { return ++depth_ <= 16 || Fail("it is nested over 16 deep"); }
  bool Fail(std::string problem) {
    problem_ = std::move(problem);
    return false;
  }

  JsonLine& line_;
  int depth_ = 0;
  bool expects_base64_ = false;
  std::string problem_;
};

Status JsonLine::Parse(std::string_view line) {
  count_ = 0;
  // The library would take it for the end of the line.
  if (line.find('\0') != std::string_view::npos) return BadArgument("JSON has no zero bytes");
  Events events(*this);
  if (nlohmann::json::sax_parse(line.begin(), line.end(), &events)) return {};
  return BadArgument(events.problem());
}

const JsonLine::Member* JsonLine::Find(std::string_view name) const {
  for (const Member& member : std::span(members_).first(count_)) {
    if (member.name == name && member.kind != Kind::kNull) return &member;
  }
  return nullptr;
}

}  // namespace memlink::transfer
