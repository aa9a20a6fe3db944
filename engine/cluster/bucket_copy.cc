// Turns a snapshot into log records.
#include "engine/cluster/bucket_copy.h"

#include "engine/persist/mutation_codec.h"
#include "wire/command_table.h"
#include "wire/text_rows.h"

namespace memlink {
namespace {

constexpr char kCopyName[] = "move.tmp";

Command CommandOnList(Op op, std::string_view key) {
  Command command;
  command.op = op;
  command.key = key;
  return command;
}

}  // namespace

Status BucketCopy::Open(FileSystem& folder) {
  MEMLINK_TRY(folder.Open(kCopyName, FileSystem::Mode::kCreate, file_));
  return folder.Remove(kCopyName);
}

Status BucketCopy::WriteSection(std::string_view section) {
  if (!VisitSection(section, *this)) return Status(Code::kInternal);
  // The target would not flush the items when the time comes.
  if (awaits_flush_) {
    return {Code::kDenied, "a delayed flush_all is pending here; move the buckets after it"};
  }
  MEMLINK_TRY(file_->Write(file_bytes_, unwritten_.view()));
  file_bytes_ += unwritten_.size();
  unwritten_.Clear();
  return {};
}

template <typename Write>
BucketCopy::Extent BucketCopy::Put(const Write& write) {
  record_.Clear();
  EncodeMutation(write, record_);
  const size_t start = unwritten_.size();
  unwritten_.AppendString(record_.view());
  return {file_bytes_ + start, unwritten_.size() - start};
}

void BucketCopy::Schedule(Extent extent) {
  if (!order_.empty() && order_.back().offset + order_.back().size == extent.offset) {
    order_.back().size += extent.size;
  } else {
    order_.push_back(extent);
  }
}

bool BucketCopy::OnList(const DumpList& list) {
  ++lists_;
  Command command = CommandOnList(Op::kCreate, list.key);
  command.options = list.options;
  if (list.options.refuses_when_full() && list.block_count != 0) command.options.max = 0;
  Schedule(Put(command));
  if (list.expires != 0) {
    command.op = Op::kExpire;
    command.exptime = clock_.ToUnixTime(list.expires);
    Schedule(Put(command));
  }
  if (list.block_count == 0) return true;
  return unfinished_
      .emplace(list.number, Unfinished{std::string(list.key), list.options, list.block_count,
                                       list.last_write_ms})
      .second;
}

bool BucketCopy::OnBlock(uint64_t list_number, uint32_t ordinal, const Columns& columns) {
  const auto found = unfinished_.find(list_number);
  if (found == unfinished_.end()) return false;
  Unfinished& list = found->second;
  elements_.clear();
  columns.ForEach([&](std::string_view value, uint64_t mask) {
    elements_.push_back({value, mask});
  });
  rows_.Clear();
  AppendRows<Encoding::kText>(rows_, list.options, elements_);
  Command command = CommandOnList(Op::kMinsert, list.key);
  command.data = rows_.view();
  command.position = kEndPosition;
  command.now_ms = list.last_write_ms;
  list.early.emplace(ordinal, Put(command));
  for (; !list.early.empty() && list.early.begin()->first == list.next_ordinal; ++list.next_ordinal)
    Schedule(list.early.extract(list.early.begin()).mapped());
  if (list.next_ordinal != list.block_count) return true;
  if (list.options.refuses_when_full()) {
    Command alter = CommandOnList(Op::kAlter, list.key);
    alter.options = list.options;
    alter.altered = kAltersAll;
    Schedule(Put(alter));
  }
  unfinished_.erase(found);
  return true;
}

void BucketCopy::OnItem(const ItemRecord& record) {
  if (record.kind == ItemRecord::Kind::kFlush) {
    awaits_flush_ = record.expires != 0;
    return;
  }
  ++items_;
  ItemRecord sent = record;
  sent.expires = clock_.ToUnixTime(record.expires);
  Schedule(Put(sent));
}

Status BucketCopy::Read(size_t bytes, Buffer& out) {
  if (!unfinished_.empty()) return {Code::kInternal, "the copy lacks a block"};
  while (bytes != 0 && !order_.empty()) {
    Extent& next = order_.front();
    size_t size = std::min<uint64_t>(bytes, next.size);
    MEMLINK_TRY(file_->Read(next.offset, out.Room(size), size));
    if (size == 0) return {Code::kDisk, "the copy's file has been cut short"};
    out.Advance(size);
    bytes -= size;
    next = {next.offset + size, next.size - size};
    if (next.size == 0) order_.pop_front();
  }
  return {};
}

}  // namespace memlink
