// Keeps an import's checked rows in a temporary file.
#include "tools/transfer/spool.h"

#include <fmt/format.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>

#include "base/text.h"
#include "base/unique_fd.h"

namespace memlink::transfer {
namespace {

void EncodeBatch(const Batch& batch, Buffer& out) {
  out.AppendString(batch.list.key);
  out.AppendFixed(batch.list.options);
  out.AppendVarint(batch.list.expires);
  out.AppendVarint(batch.first_line);
  for (const bool flag : {batch.declared, batch.begins, batch.ends, batch.existed})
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
  for (bool* flag : {&batch.declared, &batch.begins, &batch.ends, &batch.existed})
    *flag = in.Fixed<bool>();
  batch.rows = in.String();
  batch.lines.resize(in.Varint());
  uint64_t previous = batch.first_line;
  for (uint64_t& line : batch.lines) line = previous += in.Varint();
}

}  // namespace

Status Spool::Open() {
  const char* folder = std::getenv("TMPDIR");  // NOLINT(concurrency-mt-unsafe): nothing sets it.
  folder_ = folder != nullptr && *folder != '\0' ? folder : "/var/tmp";
  std::string path = folder_ + "/memlink-import-XXXXXX";
  UniqueFd descriptor(mkstemp(path.data()));
  if (!descriptor.valid()) return Failure(errno);
  unlink(path.c_str());
  file_.reset(fdopen(descriptor.get(), "w+"));
  if (!file_) return Failure(errno);
  descriptor.Release();
  return {};
}

Status Spool::Add(const Window& window) {
  bytes_.Clear();
  bytes_.AppendFixed(uint64_t{0});
  for (const Batch& batch : window) EncodeBatch(batch, bytes_);
  StoreAs<uint64_t>(bytes_.data(), bytes_.size() - sizeof(uint64_t));
  if (std::fwrite(bytes_.data(), bytes_.size(), 1, file_.get()) != 1 ||
      std::fflush(file_.get()) != 0) {
    return Failure(errno);
  }
  ++windows_;
  return {};
}

Status Spool::ForEach(FunctionRef<Status(const Window&)> visit) {
  std::rewind(file_.get());
  for (uint64_t i = 0; i < windows_; ++i) {
    uint64_t size = 0;
    bytes_.Clear();
    if (std::fread(&size, sizeof size, 1, file_.get()) != 1 ||
        std::fread(bytes_.Room(size), 1, size, file_.get()) != size) {
      return Failure(std::ferror(file_.get()) != 0 ? errno : EIO);
    }
    bytes_.Advance(size);
    Window window;
    for (ByteReader in(bytes_.view()); !in.empty();) DecodeBatch(in, window.emplace_back());
    MEMLINK_TRY(visit(window));
  }
  return {};
}

Status Spool::Failure(int error) const {
  return BadArgument(
      fmt::format("cannot use a temporary file in {}: {}; set TMPDIR to another folder",
                  Escape(folder_), ErrorText(error)));
}

}  // namespace memlink::transfer
