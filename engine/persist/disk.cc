// The data folder on a real file system.
#include <dirent.h>
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <cstring>
#include <filesystem>

#include "common/text.h"
#include "common/unique_fd.h"
#include "engine/persist/file_system.h"

namespace memlink {
namespace {

Status Failure(std::string_view action, std::string_view path, int error = errno) {
  return {Code::kDisk, fmt::format("cannot {} {}: {}", action, path, ErrorText(error))};
}

// Place copies into a shared mapping of preallocated space. Once copied, the bytes belong to the
// kernel and survive the process. The mapping is a small window, as it counts as resident memory.
class DiskFile final : public File {
 public:
  DiskFile(UniqueFd fd, std::string path) : fd_(std::move(fd)), path_(std::move(path)) {}
  ~DiskFile() override { Unmap(); }

  Status Size(uint64_t& size) override {
    struct stat info {};
    if (fstat(fd_.get(), &info) != 0) return Failure("examine", path_);
    size = info.st_size;
    return {};
  }

  Status Read(uint64_t offset, char* out, size_t& size) override {
    for (size_t done = 0; done < size;) {
      const ssize_t got =
          pread(fd_.get(), out + done, size - done, static_cast<off_t>(offset + done));
      if (got < 0 && errno != EINTR) return Failure("read", path_);
      if (got == 0) size = done;
      done += std::max<ssize_t>(got, 0);
    }
    return {};
  }

  Status Write(uint64_t offset, std::string_view bytes) override {
    while (!bytes.empty()) {
      const ssize_t put = pwrite(fd_.get(), bytes.data(), bytes.size(), static_cast<off_t>(offset));
      if (put < 0 && errno == EINTR) continue;
      if (put <= 0) return Failure("write", path_, put == 0 ? ENOSPC : errno);
      offset += put;
      bytes.remove_prefix(put);
      unflushed_bytes_ += put;
    }
    // Sending a large file to the disk as it grows spares the final sync a burst that would hold up
    // the log's. Any error stays for that sync to report.
    if (unflushed_bytes_ >= kFlushBytes) {
      unflushed_bytes_ = 0;
      sync_file_range(fd_.get(), 0, 0, SYNC_FILE_RANGE_WRITE);
    }
    return {};
  }

  Status Place(uint64_t offset, std::string_view head, std::string_view body) override {
    const uint64_t end = offset + head.size() + body.size();
    if (offset < window_start_ || end > window_end_) MEMLINK_TRY(MoveWindow(offset, end));
    char* out = window_ + (offset - window_start_);
    std::memcpy(out, head.data(), head.size());
    std::memcpy(out + head.size(), body.data(), body.size());
    return {};
  }

  Status Truncate(uint64_t size) override {
    Unmap();
    reserved_ = std::min(reserved_, size);
    return ftruncate(fd_.get(), static_cast<off_t>(size)) == 0 ? Status()
                                                               : Failure("truncate", path_);
  }

  Status Sync() override { return fdatasync(fd_.get()) == 0 ? Status() : Failure("sync", path_); }

  Status Close() override {
    Unmap();
    return close(fd_.Release()) == 0 ? Status() : Failure("close", path_);
  }

 private:
  static constexpr uint64_t kWindowBytes = 256 << 10;
  static constexpr uint64_t kFlushBytes = 1 << 20;
  static constexpr uint64_t kMostReservedAhead = 4 << 20;

  Status MoveWindow(uint64_t offset, uint64_t end) {
    // Near a full disk, settle for what this record needs.
    if (end > reserved_ && Reserve(end + std::clamp(end, kWindowBytes, kMostReservedAhead)) != 0) {
      if (const int error = Reserve(end); error != 0) return Failure("extend", path_, error);
    }
    Unmap();
    const uint64_t start = offset - offset % sysconf(_SC_PAGESIZE);
    end = std::clamp(start + kWindowBytes, end, reserved_);
    void* window = mmap(nullptr, end - start, PROT_READ | PROT_WRITE, MAP_SHARED, fd_.get(),
                        static_cast<off_t>(start));
    if (window == MAP_FAILED) return Failure("map", path_);
    window_ = static_cast<char*>(window);
    window_start_ = start;
    window_end_ = end;
    return {};
  }

  int Reserve(uint64_t end) {
    int error = EINTR;
    while (error == EINTR) {
      error = posix_fallocate(fd_.get(), static_cast<off_t>(reserved_),
                              static_cast<off_t>(end - reserved_));
    }
    if (error == 0) reserved_ = end;
    return error;
  }

  void Unmap() {
    if (window_ != nullptr) munmap(window_, window_end_ - window_start_);
    window_ = nullptr;
    window_start_ = window_end_ = 0;
  }

  UniqueFd fd_;
  const std::string path_;
  std::atomic<uint64_t> unflushed_bytes_ = 0;
  uint64_t reserved_ = 0;
  char* window_ = nullptr;
  uint64_t window_start_ = 0;
  uint64_t window_end_ = 0;
};

// Each new folder's own entry is synced too, or a power cut could take the folder with all in it.
Status MakeFolders(const std::filesystem::path& path) {
  if (access(path.c_str(), F_OK) == 0) return {};
  const std::string shown = Escape(path.string());
  MEMLINK_TRY(MakeFolders(path.parent_path()));
  if (mkdir(path.c_str(), 0700) != 0 && errno != EEXIST) return Failure("create", shown);
  const UniqueFd parent(open(path.parent_path().c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (parent.valid() && fsync(parent.get()) != 0) return Failure("sync the parent of", shown);
  return {};
}

class DiskFolder final : public FileSystem {
 public:
  DiskFolder(UniqueFd fd, std::string path) : fd_(std::move(fd)), path_(std::move(path)) {}

  std::string PathOf(std::string_view name) const override {
    return Escape(name.empty() ? path_ : fmt::format("{}/{}", path_, name));
  }

  Status List(std::vector<std::string>& names) override {
    names.clear();
    // Not std::filesystem, whose iterator ends the process when it finds no memory.
    const std::unique_ptr<DIR, int (*)(DIR*)> folder(opendir(path_.c_str()), closedir);
    while (folder) {
      errno = 0;
      const dirent* entry =
          readdir(folder.get());  // NOLINT(concurrency-mt-unsafe): our own stream.
      if (entry == nullptr) break;
      const std::string_view name = entry->d_name;
      if (name != "." && name != "..") names.emplace_back(name);
    }
    return Check(errno, "list", "");
  }

  Status Open(const std::string& name, Mode mode, std::unique_ptr<File>& file) override {
    const int flags = mode == Mode::kRead     ? O_RDONLY
                      : mode == Mode::kUpdate ? O_RDWR
                                              : O_RDWR | O_CREAT | O_TRUNC;
    std::string path = PathOf(name);
    UniqueFd fd(openat(fd_.get(), name.c_str(), flags | O_CLOEXEC, 0600));
    if (!fd.valid()) return Failure(mode == Mode::kCreate ? "create" : "open", path);
    file = std::make_unique<DiskFile>(std::move(fd), std::move(path));
    return {};
  }

  Status Rename(const std::string& from, const std::string& to) override {
    return Check(renameat(fd_.get(), from.c_str(), fd_.get(), to.c_str()), "rename", from);
  }
  Status Remove(const std::string& name) override {
    return Check(unlinkat(fd_.get(), name.c_str(), 0), "remove", name);
  }
  Status SyncFolder() override { return Check(fsync(fd_.get()), "sync", ""); }

  Status KeepIn(const std::string& subfolder, const std::string& name, bool may_share) override {
    const std::string kept = subfolder + "/" + name;
    MEMLINK_TRY(MakeFolders(std::filesystem::path(path_) / subfolder));
    unlinkat(fd_.get(), kept.c_str(), 0);  // An earlier try may have left it.
    std::error_code error;
    if (!may_share || linkat(fd_.get(), name.c_str(), fd_.get(), kept.c_str(), 0) != 0) {
      std::filesystem::copy_file(path_ + "/" + name, path_ + "/" + kept, error);
    }
    if (error) return Failure("copy to", PathOf(kept), error.value());
    std::unique_ptr<File> file;
    MEMLINK_TRY(Open(kept, Mode::kRead, file));
    MEMLINK_TRY(file->Sync());
    const UniqueFd inner(openat(fd_.get(), subfolder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    return Check(inner.valid() ? fsync(inner.get()) : -1, "sync", subfolder);
  }

 private:
  Status Check(int result, std::string_view action, std::string_view name) const {
    const int error = errno;
    return result == 0 ? Status() : Failure(action, PathOf(name), error);
  }

  UniqueFd fd_;
  const std::string path_;
};

}  // namespace

Status OpenDataFolder(const std::string& path, FolderUse use, std::unique_ptr<FileSystem>& folder) {
  std::error_code error;
  std::filesystem::path full = std::filesystem::absolute(path, error);
  if (!error && use == FolderUse::kServe) MEMLINK_TRY(MakeFolders(full));
  if (!error) full = std::filesystem::canonical(full, error);
  if (error) return Failure("find", Escape(path), error.value());
  const std::string shown = Escape(full.string());
  UniqueFd fd(open(full.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!fd.valid()) return Failure("open the folder", shown);
  if (use != FolderUse::kReadLive && flock(fd.get(), LOCK_EX | LOCK_NB) != 0) {
    if (errno != EWOULDBLOCK) return Failure("lock", shown);
    return {
        Code::kDisk,
        fmt::format("{} is in use by another server or by memlink-check; stop that first", shown)};
  }
  folder = std::make_unique<DiskFolder>(std::move(fd), full.string());
  return {};
}

}  // namespace memlink
