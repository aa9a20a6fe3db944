// A write as the body of a log record: its number, then its arguments in table order.
#pragma once

#include <string_view>
#include <variant>

#include "base/bytes.h"
#include "engine/base/item_record.h"
#include "include/memlink/command.h"

namespace memlink {

// To lists, or to durable items.
using Mutation = std::variant<Command, ItemRecord>;

// Empty only for a flush.
inline std::string_view KeyOf(const Mutation& mutation) {
  return std::visit([](const auto& write) { return write.key; }, mutation);
}

void EncodeMutation(const Command& command, Buffer& out);
void EncodeMutation(const ItemRecord& record, Buffer& out);
// Returns whether `record` is a well-formed write. The mutation keeps views of it.
bool DecodeMutation(std::string_view record, Mutation& mutation);
// Fails the reader unless the record is valid.
ItemRecord DecodeItemRecord(ByteReader& in);

// Fails the reader unless the key has a valid size.
std::string_view DecodeKey(ByteReader& in);

}  // namespace memlink
