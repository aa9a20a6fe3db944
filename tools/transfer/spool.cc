// Keeps an import's checked rows in a temporary file.
#include "tools/transfer/spool.h"

#include <utility>

namespace memlink::transfer {
namespace {

void EncodeBatch(const Batch& batch, Buffer& out) {
  out.AppendString(batch.list.key);
  out.AppendFixed(batch.list.options);
  out.AppendVarint(batch.list.expires);
  out.AppendVarint(batch.first_line);
  out.AppendVarint(batch.old_count);
  for (const bool flag : {batch.declared, batch.begins, batch.ends, batch.existed, batch.appends})
    out.AppendFixed(flag);
  out.AppendString(batch.rows);
  out.AppendVarint(batch.lines.size());
  uint64_t previous = batch.first_line;
  for (const uint64_t line : batch.lines) out.AppendVarint(line - std::exchange(previous, line));
}

void DecodeBatch(ByteReader& in, Batch& batch) {
  batch.list.key = in.String();
  batch.list.options = in.Fixed<ListOptions>();
  batch.list.expires = in.Varint();
  batch.first_line = in.Varint();
  batch.old_count = in.Varint();
  for (bool* flag : {&batch.declared, &batch.begins, &batch.ends, &batch.existed, &batch.appends})
    *flag = in.Fixed<bool>();
  batch.rows = in.String();
  batch.lines.resize(in.Varint());
  uint64_t previous = batch.first_line;
  for (uint64_t& line : batch.lines) line = previous += in.Varint();
}

}  // namespace

Status Spool::Add(const Window& window) {
  bytes_.Clear();
  bytes_.AppendFixed(uint64_t{0});
  for (const Batch& batch : window) EncodeBatch(batch, bytes_);
  StoreAs<uint64_t>(bytes_.data(), bytes_.size() - sizeof(uint64_t));
  MEMLINK_TRY(file_.Write(size_, bytes_.view()));
  size_ += bytes_.size();
  return {};
}

Status Spool::ForEach(FunctionRef<Status(const Window&)> visit) {
  for (uint64_t offset = 0; offset < size_;) {
    uint64_t size = 0;
    bytes_.Clear();
    MEMLINK_TRY(file_.Read(offset, {reinterpret_cast<char*>(&size), sizeof size}));
    MEMLINK_TRY(file_.Read(offset + sizeof size, {bytes_.Room(size), size}));
    offset += sizeof size + size;
    bytes_.Advance(size);
    Window window;
    for (ByteReader in(bytes_.view()); !in.empty();) DecodeBatch(in, window.emplace_back());
    MEMLINK_TRY(visit(window));
  }
  return {};
}

}  // namespace memlink::transfer
