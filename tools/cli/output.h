// Prints results for a person or as JSON, and turns errors into messages and exit statuses.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "base/text_table.h"
#include "client/cpp/include/memlink/client.h"

namespace memlink::cli {

enum ExitStatus {
  kSuccess = 0,
  kWrongRequest = 1,
  kUnreachable = 2,
  kNotAdmitted = 3,
  kTryLater = 4,
  kInDoubt = 5,
};

// Puts UTF-8 in place of the plain C locale.
void PreferUtf8ToAscii();

// Characters that the locale shows plainly stay. The backslash, a space at either end, the bytes in
// `also` and all others become \xNN.
std::string Shown(std::string_view bytes, std::string_view also = {});
// For a text that may hold escapes already: its backslashes stay.
std::string Printable(std::string_view text);
std::string JsonText(std::string_view bytes);
std::string JsonNumber(uint64_t number);

// To standard output. Flush tells of a failure.
void Print(std::string_view text);
client::Result<> Flush();
// A line to standard error, after the name of the program. A failure goes unnoticed.
void Tell(std::string_view text);

// Each function prints one command's result, which as JSON is one line.
struct Output {
  bool json = false;

  void Done() const;
  void Number(uint64_t number) const;
  // `first` is the first row's offset, where that is known.
  void Rows(const std::vector<client::Row>& rows, std::optional<uint64_t> first = {}) const;
  client::Result<> Merged(const client::MergedPage& page,
                          const std::vector<std::string>& keys) const;
  void Claimed(const client::Claimed& claimed) const;
  void Fields(const client::Fields& fields, bool all_text = false) const;
  void Item(const client::Item& item) const;
  // Says whether there were any.
  client::Result<bool> Keys(client::KeyPager pager) const;

  // To standard error.
  ExitStatus Fail(const client::Error& error) const;
};

}  // namespace memlink::cli
