// Tables, JSON and error messages.
#include "tools/cli/output.h"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <langinfo.h>

#include <algorithm>
#include <cerrno>
#include <clocale>
#include <cstdio>
#include <cwchar>

#include "base/text.h"
#include "base/utf8.h"
#include "client/cpp/call.h"
#include "tools/transfer/json_text.h"

namespace memlink::cli {
namespace {

// Why standard output first failed since the last Flush.
int output_error = 0;

// Not a control, nor a character that is invisible, poses as a space or reorders text.
bool ShowsPlainly(uint32_t character) {
  constexpr std::pair<uint32_t, uint32_t> kHidden[] = {
      {0x80, 0xa0},     {0xad, 0xad},     {0x61c, 0x61c},   {0x2000, 0x200f},  {0x2028, 0x202f},
      {0x205f, 0x206f}, {0xfeff, 0xfeff}, {0xfff9, 0xfffb}, {0xe0000, 0xe007f}};
  for (const auto& [low, high] : kHidden) {
    if (character >= low && character <= high) return false;
  }
  return wcwidth(static_cast<wchar_t>(character)) >= 0;
}

template <typename KeepsAscii>
std::string EscapeUnless(std::string_view bytes, KeepsAscii keeps) {
  const bool has_utf8 = std::string_view(nl_langinfo(CODESET)) == "UTF-8";
  std::string text;
  for (size_t at = 0; at < bytes.size();) {
    uint32_t character = 0;
    const size_t size = ReadCharacter(bytes.substr(at), character);
    if (size == 1 ? character >= ' ' && character <= '~' && keeps(at)
                  : size > 1 && has_utf8 && ShowsPlainly(character)) {
      text += bytes.substr(at, size);
      at += size;
    } else {
      text += fmt::format("\\x{:02x}", static_cast<uint8_t>(bytes[at++]));
    }
  }
  return text;
}

// The members of a row's object.
std::string JsonRow(const client::Row& row) {
  std::string mask;
  transfer::AppendJsonMask(row.mask, mask);
  return fmt::format(R"("value":{},"mask":{},"tagged":{})", JsonText(row.value), mask, row.tagged);
}

std::string JsonRows(const std::vector<client::Row>& rows) {
  std::vector<std::string> objects;
  objects.reserve(rows.size());
  for (const client::Row& row : rows) objects.push_back("{" + JsonRow(row) + "}");
  return fmt::format("[{}]", fmt::join(objects, ","));
}

Table TableOf(const std::vector<client::Row>& rows) {
  Table table = {{"VALUE", "MASK", std::ranges::any_of(rows, &client::Row::tagged) ? "TAG" : ""}};
  for (const client::Row& row : rows) {
    table.push_back({Shown(row.value), Shown(row.mask), row.tagged ? "del" : ""});
  }
  return table;
}

std::string JsonField(std::string_view name, std::string_view value) {
  // These are text even when they have only digits.
  constexpr std::string_view kTexts[] = {"digest", "history",        "maskformat", "order",
                                         "origin", "past_histories", "umask"};
  const std::optional<uint64_t> number = ParseInteger(value);
  return number && std::ranges::count(kTexts, name) == 0 ? JsonNumber(*number) : JsonText(value);
}

ExitStatus StatusOf(client::ErrorKind kind) {
  using enum client::ErrorKind;
  if (kind == kRequest) return kWrongRequest;
  if (kind == kAuthentication) return kNotAdmitted;
  if (kind == kTryAgain || kind == kPlaceLost) return kTryLater;
  return kind == kServer || kind == kUnknownOutcome ? kInDoubt : kUnreachable;
}

}  // namespace

void PreferUtf8ToAscii() {
  if (std::string_view(nl_langinfo(CODESET)) == "ANSI_X3.4-1968") setlocale(LC_CTYPE, "C.UTF-8");
}

std::string Shown(std::string_view bytes, std::string_view also) {
  return EscapeUnless(bytes, [&](size_t at) {
    if (bytes[at] == ' ' && (at == 0 || at + 1 == bytes.size())) return false;
    return bytes[at] != '\\' && also.find(bytes[at]) == std::string_view::npos;
  });
}

std::string Printable(std::string_view text) {
  return EscapeUnless(text, [](size_t) { return true; });
}

std::string JsonText(std::string_view bytes) {
  std::string json;
  transfer::AppendJsonBytes(bytes, json);
  return json;
}

std::string JsonNumber(uint64_t number) {
  std::string json;
  transfer::AppendJsonInteger(number, json);
  return json;
}

void Print(std::string_view text) {
  const bool written = std::fwrite(text.data(), 1, text.size(), stdout) == text.size();
  if (!written && output_error == 0) output_error = errno;
}

client::Result<> Flush() {
  if (std::fflush(stdout) != 0 && output_error == 0) output_error = errno;
  if (output_error == 0) return {};
  return client::Failure(client::ErrorKind::kRequest,
                         "cannot write the output: " + ErrorText(std::exchange(output_error, 0)));
}

void Output::Done() const { Print(json ? "{\"ok\":true}\n" : "OK\n"); }

void Output::Number(uint64_t number) const {
  Print((json ? JsonNumber(number) : fmt::to_string(number)) + "\n");
}

void Output::Rows(const std::vector<client::Row>& rows, std::optional<uint64_t> first) const {
  if (json) return Print(JsonRows(rows) + "\n");
  Table table = TableOf(rows);
  for (size_t i = 0; first && i < table.size(); ++i) {
    table[i].insert(table[i].begin(), i == 0 ? "#" : fmt::to_string(*first + i - 1));
  }
  Print(FormatTable(table));
}

client::Result<> Output::Merged(const client::MergedPage& page,
                                const std::vector<std::string>& keys) const {
  std::vector<std::string> objects;
  std::vector<client::Row> rows;
  for (const auto& [list, row] : page.rows) {
    objects.push_back(fmt::format(R"({{"key":{},{}}})", JsonText(keys[list]), JsonRow(row)));
    rows.push_back(row);
  }
  if (json) {
    Print(fmt::format("{{\"cursor\":{},\"rows\":[{}]}}\n", JsonText(page.cursor),
                      fmt::join(objects, ",")));
    return {};
  }
  Table table = TableOf(rows);
  for (size_t i = 0; i < table.size(); ++i)
    table[i].insert(table[i].begin(), i == 0 ? "LIST" : Shown(keys[page.rows[i - 1].list]));
  Print(FormatTable(table));
  MEMLINK_CLIENT_TRY(Flush());
  if (page.cursor != "0") Tell("more rows follow; give cursor=" + Printable(page.cursor));
  return {};
}

void Output::Claimed(const client::Claimed& claimed) const {
  if (json) {
    return Print(fmt::format("{{\"key\":{},\"rows\":{}}}\n",
                             claimed.rows.empty() ? "null" : JsonText(claimed.key),
                             JsonRows(claimed.rows)));
  }
  Table table = TableOf(claimed.rows);
  for (size_t i = 0; i < table.size(); ++i)
    table[i].insert(table[i].begin(), i == 0 ? "QUEUE" : Shown(claimed.key));
  Print(FormatTable(table));
}

void Output::Fields(const client::Fields& fields, bool all_text) const {
  Table table;
  std::vector<std::string> members;
  for (const auto& [name, value] : fields.pairs) {
    if (json) {
      members.push_back(JsonText(Printable(name)) + ":" +
                        (all_text ? JsonText(value) : JsonField(name, value)));
    } else {
      table.push_back({Printable(name), Printable(value)});
    }
  }
  Print(json ? fmt::format("{{{}}}\n", fmt::join(members, ",")) : FormatTable(table));
}

void Output::Item(const client::Item& item) const {
  Print(json ? fmt::format("{{\"value\":{},\"flags\":{}}}\n", JsonText(item.value), item.flags)
             : Shown(item.value) + "\n");
}

client::Result<bool> Output::Keys(client::KeyPager pager) const {
  bool any = false;
  while (output_error == 0) {
    const client::Result<std::vector<std::string>> page = pager.Next();
    MEMLINK_CLIENT_TRY(page);
    if (page.value().empty()) break;
    for (const std::string& key : page.value()) {
      Print(json ? (any ? "," : "[") + JsonText(key) : Shown(key) + "\n");
      any = true;
    }
  }
  if (json) Print(any ? "]\n" : "[]\n");
  return any;
}

void Tell(std::string_view text) {
  (void)std::fputs(fmt::format("memlink: {}\n", text).c_str(), stderr);
}

ExitStatus Output::Fail(const client::Error& error) const {
  const ExitStatus status = StatusOf(error.kind);
  const std::string line =
      json ? fmt::format("{{\"ok\":false,\"exit\":{},\"code\":{},\"message\":{}}}\n",
                         static_cast<int>(status),
                         error.code.empty() ? "null" : JsonText(error.code),
                         JsonText(Printable(error.message)))
           : fmt::format("memlink: {}\n", Printable(error.ToString()));
  std::fflush(stdout);
  std::fputs(line.c_str(), stderr);
  return status;
}

}  // namespace memlink::cli
