// A temporary file, for what an import must remember and cannot hold in memory.
#include "tools/transfer/temp_file.h"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>

#include "base/text.h"

namespace memlink::transfer {
namespace {

std::string TempFolder() {
  const char* folder = std::getenv("TMPDIR");  // NOLINT(concurrency-mt-unsafe): nothing sets it.
  return folder != nullptr && *folder != '\0' ? folder : "/var/tmp";
}

Status TempFileFailure(int error) {
  return BadArgument(
      fmt::format("cannot use a temporary file in {}: {}; set TMPDIR to another folder",
                  Escape(TempFolder()), ErrorText(error)));
}

}  // namespace

Status TempFile::Write(uint64_t offset, std::string_view bytes) {
  if (!file_.valid()) {
    std::string path = TempFolder() + "/memlink-import-XXXXXX";
    file_ = UniqueFd(mkstemp(path.data()));
    if (!file_.valid()) return TempFileFailure(errno);
    unlink(path.c_str());
  }
  while (!bytes.empty()) {
    const ssize_t size = pwrite(file_.get(), bytes.data(), bytes.size(), offset);
    if (size < 0) return TempFileFailure(errno);
    bytes.remove_prefix(size);
    offset += size;
  }
  return {};
}

Status TempFile::Read(uint64_t offset, std::span<char> bytes) const {
  while (file_.valid() && !bytes.empty()) {
    const ssize_t size = pread(file_.get(), bytes.data(), bytes.size(), offset);
    if (size < 0) return TempFileFailure(errno);
    if (size == 0) break;
    bytes = bytes.subspan(size);
    offset += size;
  }
  std::ranges::fill(bytes, 0);
  return {};
}

}  // namespace memlink::transfer
