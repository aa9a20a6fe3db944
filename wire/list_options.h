// A list's options: their words, their rules, and their bytes in files.
#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/bytes.h"
#include "base/function_ref.h"
#include "include/memlink/command.h"
#include "include/memlink/status.h"

namespace memlink {

// From the words of `create` that follow the key. There are at least two.
Status ParseListOptions(std::span<const std::string_view> words, ListOptions& options);
// From the same words with slashes between them, as `create=` has them.
Status ParseListFormat(std::string_view text, ListOptions& options);
// From the lines of `stat`, or anything else that has their names. `text_of` is empty for one that
// is absent.
Status ParseStat(FunctionRef<std::string(std::string_view name)> text_of, ListOptions& options);
// From the words of `alter` that follow the key. `altered` says which of `options` they set.
Status ParseAlterations(std::span<const std::string_view> words, ListOptions& options,
                        uint8_t& altered);
// Makes the changes of an `alter`, unless they could lose a value.
Status Alter(const Command& alter, ListOptions& options);

// Fails unless `merge` can take two lists with these options together. The message continues
// "lists a and b ...".
Status CheckMergeable(const ListOptions& a, const ListOptions& b);

// A note for people if a full list would drop its newest elements at once, or else nothing.
std::string_view WarningAboutDrop(const ListOptions& options);

// The words from which ParseListOptions makes these options.
std::vector<std::string> WordsOf(const ListOptions& options);
// These two give "0" for none.
std::string FormatMaskFormat(const ListOptions& options);
std::string FormatOrder(const ListOptions& options);
std::string_view NameOf(Drop drop);

void EncodeListOptions(const ListOptions& options, Buffer& out);
// Fails the reader unless the options are valid.
ListOptions DecodeListOptions(ByteReader& in);

}  // namespace memlink
