// Writes and reads the JSON Lines of an export.
#include "tools/transfer/export_format.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "base/text.h"
#include "base/utf8.h"
#include "tools/transfer/json_line.h"
#include "tools/transfer/json_text.h"
#include "wire/list_options.h"

namespace memlink::transfer {
namespace {

constexpr std::string_view kFormatName = "memlink-export";
// An export starts in version 1, so that an older release can import the lists that it knows.
constexpr uint64_t kFirstVersion = 1;
constexpr uint64_t kLastVersion = 3;

uint64_t VersionFor(const ListOptions& options) {
  if (options.queue || options.has_long_values()) return 3;
  const bool has_plain_fields =
      std::ranges::all_of(options.fields, [](FieldFormat field) { return field.code <= 32; });
  return options.order_count == 0 && options.drop != Drop::kNone && has_plain_fields ? 1 : 2;
}

class ExportReader {
 public:
  ExportReader(TextInput& input, std::string_view key_prefix, Console& console, ListSink& sink)
      : input_(input), key_prefix_(key_prefix), console_(console), sink_(sink) {}

  Status Read() {
    while (!input_.text().empty() || !input_.ended()) {
      const std::string_view text = input_.text();
      const size_t end = text.find(input_.line_end());
      if (end == std::string_view::npos && !input_.ended()) {
        MEMLINK_TRY(input_.Fill());
        continue;
      }
      if (const std::string_view line = TrimBlanks(text.substr(0, end));
          !line.empty() && line != "\x1a") {
        if (line == "{") return Refuse("each object must be on one line; pipe it through jq -c .");
        const Status parsed = json_.Parse(line);
        if (!parsed.ok() && end == std::string_view::npos) return CutShort();
        MEMLINK_TRY(Here(parsed));
        MEMLINK_TRY(ReadRecord());
      }
      input_.Consume(end == std::string_view::npos ? text.size() : end + 1);
    }
    return in_export_ ? CutShort() : Status();
  }

 private:
  using Kind = JsonLine::Kind;

  Status Refuse(std::string_view cause) const { return input_.Refuse(input_.line(), cause); }
  Status Here(const Status& status) const {
    return status.ok() ? status : Refuse(status.message());
  }
  Status CutShort() const { return Refuse(R"(the export is cut short: it lacks its "end" line)"); }

  // Leaves `text` as it is if the member is absent.
  Status Optional(std::string_view name, Kind kind, std::string_view& text) const {
    const JsonLine::Member* member = json_.Find(name);
    if (member == nullptr) return {};
    text = member->text;
    if (member->kind == kind) return {};
    if (kind == Kind::kNumber && member->kind == Kind::kBytes && ParseInteger(text)) return {};
    return Refuse(fmt::format(R"("{}" must be {})", name,
                              kind == Kind::kBytes     ? R"(a string, or {"base64":"..."})"
                              : kind == Kind::kNumber  ? "a whole number"
                              : kind == Kind::kNumbers ? "an array of whole numbers"
                                                       : "true or false"));
  }
  Status Required(std::string_view name, Kind kind, std::string_view& text) const {
    if (json_.Find(name) == nullptr) return Refuse(fmt::format(R"("{}" is missing)", name));
    return Optional(name, kind, text);
  }

  Status ReadRecord() {
    if (!in_export_) return ReadHeader();
    std::string_view type;
    MEMLINK_TRY(Required("type", Kind::kBytes, type));
    if (type == "element") return ReadElement();
    if (type == "changed") return ReadChanged();
    if (type == "header") return CutShort();
    if (in_list_) MEMLINK_TRY(sink_.EndList(input_.line(), list_));
    in_list_ = false;
    if (type == "version") return ReadVersion();
    if (type == "list") return ReadList();
    if (type == "end") return ReadEnd();
    return Refuse(fmt::format(R"("type" is {}, which this release does not know)", Quote(type)));
  }

  Status ReadHeader() {
    const JsonLine::Member* format = json_.Find("format");
    if (format == nullptr || format->text != kFormatName) {
      return Refuse(
          fmt::format(R"(an export starts with {{"type":"header","format":"{}","version":{}}})",
                      kFormatName, kFirstVersion));
    }
    in_export_ = true;
    lists_ = elements_ = 0;
    return ReadVersion();
  }

  Status ReadVersion() const {
    std::string_view version;
    MEMLINK_TRY(Required("version", Kind::kNumber, version));
    const uint64_t number = ParseInteger(version).value_or(0);
    if (number >= kFirstVersion && number <= kLastVersion) return {};
    return Refuse(fmt::format("the export has version {}, but this release reads up to version {}",
                              Quote(version), kLastVersion));
  }

  Status ReadExpiry(uint64_t& expires) const {
    const JsonLine::Member* member = json_.Find("expires");
    const std::string_view text = member != nullptr ? std::string_view(member->text) : "0";
    const bool is_word =
        member == nullptr || member->kind == Kind::kNumber || member->kind == Kind::kBytes;
    return Here(ParseExpires(R"("expires")", is_word ? text : "", expires));
  }

  Status ReadList() {
    std::string_view key;
    std::map<std::string_view, std::string_view> given;
    MEMLINK_TRY(Required("key", Kind::kBytes, key));
    MEMLINK_TRY(Required("valuelen", Kind::kNumber, given["valuelen"]));
    MEMLINK_TRY(Required("maskformat", Kind::kBytes, given["maskformat"]));
    for (const auto& [name, kind] : {std::pair("unique", Kind::kBoolean),
                                     {"sorted", Kind::kBoolean},
                                     {"order", Kind::kBytes},
                                     {"max", Kind::kNumber},
                                     {"drop", Kind::kBytes},
                                     {"max_age", Kind::kNumber},
                                     {"queue", Kind::kBoolean},
                                     {"attempts", Kind::kNumber}}) {
      MEMLINK_TRY(Optional(name, kind, given[name]));
    }
    MEMLINK_TRY(Here(
        ParseStat([&](std::string_view name) { return std::string(given[name]); }, list_.options)));
    MEMLINK_TRY(ReadExpiry(list_.expires));
    if (key.empty()) return Refuse("the key is empty");
    list_.key = fmt::format("{}{}", key_prefix_, key);
    in_list_ = true;
    ++lists_;
    return sink_.BeginList(input_.line(), list_);
  }

  Status CheckKey() const {
    std::string_view key;
    MEMLINK_TRY(Required("key", Kind::kBytes, key));
    if (in_list_ && key == std::string_view(list_.key).substr(key_prefix_.size())) return {};
    return Refuse(fmt::format(R"(the last "list" line is not that of key {})", Quote(key)));
  }

  Status ReadElement() {
    MEMLINK_TRY(CheckKey());
    Element element;
    std::string_view tagged;
    const JsonLine::Member* value = json_.Find("value");
    const bool is_number = value != nullptr && value->kind == Kind::kNumber;
    MEMLINK_TRY(Required("value", is_number ? Kind::kNumber : Kind::kBytes, element.value));
    if (is_number && !IsExactInJson(element.value)) {
      return Refuse("a JSON number this large may have been rounded; write the value as a string");
    }
    MEMLINK_TRY(Optional("mask", Kind::kNumbers, element.mask));
    MEMLINK_TRY(Optional("tagged", Kind::kBoolean, tagged));
    if (element.mask.empty()) element.mask = "*";
    element.tagged = tagged == "1";
    ++elements_;
    return sink_.Add(input_.line(), list_, element);
  }

  Status ReadChanged() {
    MEMLINK_TRY(CheckKey());
    console_.Warn(input_.At(
        input_.line(),
        fmt::format("list {} changed while it was exported, so it may lack or repeat elements",
                    Quote(list_.key))));
    return {};
  }

  Status ReadEnd() {
    for (const auto& [name, found] : {std::pair("lists", lists_), {"elements", elements_}}) {
      std::string_view stated;
      MEMLINK_TRY(Optional(name, Kind::kNumber, stated));
      if (stated.empty() || ParseInteger(stated) == found) continue;
      return Refuse(fmt::format(
          R"("{0}" is {1}, but the export has {2}; if it was edited on purpose, remove "{0}")",
          name, stated, found));
    }
    in_export_ = false;
    return {};
  }

  TextInput& input_;
  std::string_view key_prefix_;
  Console& console_;
  ListSink& sink_;
  JsonLine json_;
  ListHead list_;
  bool in_export_ = false;
  bool in_list_ = false;
  uint64_t lists_ = 0;
  uint64_t elements_ = 0;
};

}  // namespace

JsonLinesWriter::JsonLinesWriter() {
  text_ = fmt::format("{{\"type\":\"header\",\"format\":\"{}\",\"version\":{}}}\n", kFormatName,
                      kFirstVersion);
}

void JsonLinesWriter::AddList(const ListHead& list) {
  key_json_.clear();
  AppendJsonBytes(list.key, key_json_);
  const ListOptions& options = list.options;
  if (VersionFor(options) > version_) {
    version_ = VersionFor(options);
    text_ += fmt::format("{{\"type\":\"version\",\"version\":{}}}\n", version_);
  }
  text_ += fmt::format(R"({{"type":"list","key":{},"valuelen":{},"maskformat":"{}","unique":{},)"
                       R"("sorted":{},"max":{},"drop":"{}","expires":{})",
                       key_json_, options.valuelen, FormatMaskFormat(options), options.unique,
                       options.sorted, options.max, NameOf(options.drop), list.expires);
  if (options.order_count != 0)
    text_ += fmt::format(R"(,"order":"{}","max_age":{})", FormatOrder(options), options.max_age_ms);
  if (options.queue) text_ += fmt::format(R"(,"queue":true,"attempts":{})", options.attempts);
  text_ += "}\n";
  ++lists_;
}

void JsonLinesWriter::AddElement(const Element& element) {
  text_ += R"({"type":"element","key":)";
  text_ += key_json_;
  text_ += R"(,"value":)";
  AppendJsonBytes(element.value, text_);
  text_ += R"(,"mask":)";
  AppendJsonMask(element.mask, text_);
  text_ += element.tagged ? ",\"tagged\":true}\n" : ",\"tagged\":false}\n";
  ++elements_;
}

void JsonLinesWriter::MarkChanged() {
  text_ += fmt::format("{{\"type\":\"changed\",\"key\":{}}}\n", key_json_);
}

void JsonLinesWriter::End() {
  text_ += fmt::format("{{\"type\":\"end\",\"lists\":{},\"elements\":{}}}\n", lists_, elements_);
}

Status ReadExport(TextInput& input, std::string_view key_prefix, Console& console, ListSink& sink) {
  return ExportReader(input, key_prefix, console, sink).Read();
}

}  // namespace memlink::transfer
