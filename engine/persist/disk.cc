// The data folder on a real file system.
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <filesystem>

#include "base/function_ref.h"
#include "base/mutex.h"
#include "base/unique_fd.h"
#include "engine/persist/file_system.h"
#include "engine/persist/format.h"
#include "engine/persist/locked_folder.h"
#include "engine/persist/mapped_copy.h"

namespace memlink {
namespace {

// Place copies into a shared mapping of preallocated space. Once copied, the bytes belong to the
// kernel and survive the process. The mapping is a small window, as it counts as resident memory.
//
// The size is checked before each change. Otherwise a write would extend a file that somebody has
// truncated, and hide the loss in a hole.
class DiskFile final : public File {
 public:
  DiskFile(UniqueFd fd, uint64_t size, std::shared_ptr<const LockedFolder> folder, std::string name)
      : fd_(std::move(fd)),
        folder_(std::move(folder)),
        name_(std::move(name)),
        path_(folder_->PathOf(name_)),
        min_size_(size) {}
  ~DiskFile() override { Unmap(); }

  Status Size(uint64_t& size) override {
    struct statx info {};
    if (!Examine(fd_.get(), "", info)) return DiskFailure("examine", path_);
    size = info.stx_size;
    return {};
  }

  Status Read(uint64_t offset, char* out, size_t& size) override {
    for (size_t done = 0; done < size;) {
      const ssize_t got =
          pread(fd_.get(), out + done, size - done, static_cast<off_t>(offset + done));
      if (got < 0 && errno != EINTR) return DiskFailure("read", path_);
      if (got == 0) size = done;
      done += std::max<ssize_t>(got, 0);
    }
    return {};
  }

  Status Write(uint64_t offset, std::string_view bytes) override {
    MEMLINK_TRY(CheckSize());
    while (!bytes.empty()) {
      const ssize_t put = pwrite(fd_.get(), bytes.data(), bytes.size(), static_cast<off_t>(offset));
      if (put < 0 && errno == EINTR) continue;
      if (put <= 0) return DiskFailure("write", path_, put == 0 ? ENOSPC : errno);
      offset += put;
      if (offset > min_size_) min_size_ = offset;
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
    if (CopyToMapping(window_ + (offset - window_start_), head, body)) return {};
    Unmap();
    MEMLINK_TRY(CheckSize());
    return DiskFailure("write", path_, EIO);
  }

  Status Truncate(uint64_t size) override {
    MEMLINK_TRY(Check());
    Unmap();
    reserved_ = std::min(reserved_, size);
    if (size < min_size_) min_size_ = size;
    return ftruncate(fd_.get(), static_cast<off_t>(size)) == 0 ? Status()
                                                               : DiskFailure("truncate", path_);
  }

  Status Check() override {
    MEMLINK_TRY(folder_->Check());
    MEMLINK_TRY(folder_->CheckName(name_, fd_.get()));
    return CheckSize();
  }

  Status Sync() override {
    ++syncs_in_window_;
    return fdatasync(fd_.get()) == 0 ? Check() : DiskFailure("sync", path_);
  }

  Status Close() override {
    Unmap();
    return close(fd_.Release()) == 0 ? Status() : DiskFailure("close", path_);
  }

 private:
  static constexpr uint64_t kWindowBytes = 256 << 10;
  // Linux serves runs of pages up to this size from memory that was in use a moment ago. A virtual
  // machine may have given larger runs back to its host, and then touches them at a high price.
  static constexpr uint64_t kJoinedBytes = 32 << 10;
  static constexpr uint64_t kFlushBytes = 1 << 20;
  static constexpr uint64_t kMaxReservedAhead = 4 << 20;
  static constexpr uint64_t kFrequentSyncsPerWindow = 8;

  Status CheckSize() {
    const uint64_t min_size = min_size_;  // First, as another thread may be extending the file.
    uint64_t size = 0;
    MEMLINK_TRY(Size(size));
    return size >= min_size ? Status() : ChangedByOthers(path_);
  }

  Status MoveWindow(uint64_t offset, uint64_t end) {
    MEMLINK_TRY(CheckSize());
    // Near a full disk, settle for what this record needs.
    if (end > reserved_ && Reserve(end + std::clamp(end, kWindowBytes, kMaxReservedAhead)) != 0) {
      if (const int error = Reserve(end); error != 0) return DiskFailure("extend", path_, error);
    }
    Unmap();
    const uint64_t start = offset - offset % sysconf(_SC_PAGESIZE);
    end = std::clamp(start + kWindowBytes, end, reserved_);
    // The kernel joins the pages of one write. Joined pages are cheaper to fill, but each sync
    // writes all of them again.
    const bool is_synced_often = syncs_in_window_.exchange(0) >= kFrequentSyncsPerWindow;
    WriteZeros(offset, end, is_synced_often ? sysconf(_SC_PAGESIZE) : kJoinedBytes);
    void* window = mmap(nullptr, end - start, PROT_READ | PROT_WRITE, MAP_SHARED, fd_.get(),
                        static_cast<off_t>(start));
    if (window == MAP_FAILED) return DiskFailure("map", path_);
#ifdef MADV_POPULATE_WRITE
    // It spares a fault for each page, unless a sync comes first and takes the pages back.
    if (!is_synced_often) madvise(window, end - start, MADV_POPULATE_WRITE);
#endif
    window_ = static_cast<char*>(window);
    window_start_ = start;
    window_end_ = end;
    return {};
  }

  // The first write to reserved space changes the file system's own records, so its sync takes
  // about twice as long. With zeros written first, only one sync of a window does.
  void WriteZeros(uint64_t offset, uint64_t end, uint64_t piece_bytes) {
    static char zeros[kJoinedBytes];
    while (offset < end) {
      const size_t size =
          std::min({piece_bytes - offset % piece_bytes, end - offset, kJoinedBytes});
      const ssize_t put = pwrite(fd_.get(), zeros, size, static_cast<off_t>(offset));
      if (put <= 0) return;  // The space holds zeros anyway.
      offset += put;
    }
  }

  int Reserve(uint64_t end) {
    int error = EINTR;
    while (error == EINTR) {
      error = posix_fallocate(fd_.get(), static_cast<off_t>(reserved_),
                              static_cast<off_t>(end - reserved_));
    }
    if (error == 0) min_size_ = reserved_ = end;
    return error;
  }

  void Unmap() {
    if (window_ != nullptr) munmap(window_, window_end_ - window_start_);
    window_ = nullptr;
    window_start_ = window_end_ = 0;
  }

  UniqueFd fd_;
  const std::shared_ptr<const LockedFolder> folder_;
  const std::string name_;
  const std::string path_;
  std::atomic<uint64_t> min_size_;
  std::atomic<uint64_t> unflushed_bytes_ = 0;
  std::atomic<uint64_t> syncs_in_window_ = 0;
  uint64_t reserved_ = 0;
  char* window_ = nullptr;
  uint64_t window_start_ = 0;
  uint64_t window_end_ = 0;
};

// Works through the folder's descriptor, and so never touches another folder that has taken its
// place.
class DiskFolder final : public FileSystem {
 public:
  explicit DiskFolder(std::shared_ptr<const LockedFolder> folder) : folder_(std::move(folder)) {}

  std::string PathOf(std::string_view name) const override { return Current()->PathOf(name); }
  Status List(std::vector<std::string>& names) override { return Current()->List(names); }

  Status Open(const std::string& name, Mode mode, std::unique_ptr<File>& file) override {
    const int flags = mode == Mode::kRead     ? O_RDONLY
                      : mode == Mode::kUpdate ? O_RDWR
                                              : O_RDWR | O_CREAT | O_TRUNC;
    std::shared_ptr<const LockedFolder> folder = Current();
    if (mode != Mode::kRead) MEMLINK_TRY(folder->Check());
    UniqueFd fd(openat(folder->fd(), name.c_str(), flags | O_CLOEXEC, 0600));
    struct stat info {};
    MEMLINK_TRY(Outcome(fd.valid() ? fstat(fd.get(), &info) : -1,
                        mode == Mode::kCreate ? "create" : "open", name));
    file = std::make_unique<DiskFile>(std::move(fd), info.st_size, std::move(folder), name);
    return {};
  }

  Status Rename(const std::string& from, const std::string& to) override {
    return Change("rename", from,
                  [&](int fd) { return renameat(fd, from.c_str(), fd, to.c_str()); });
  }
  Status Remove(const std::string& name) override {
    return Change("remove", name, [&](int fd) { return unlinkat(fd, name.c_str(), 0); });
  }
  Status SyncFolder() override {
    return Change("sync", "", [](int fd) { return fsync(fd); });
  }

  Status KeepIn(const std::string& subfolder, const std::string& name, bool may_share) override {
    const std::shared_ptr<const LockedFolder> folder = Current();
    MEMLINK_TRY(folder->Check());
    const int fd = folder->fd();
    const std::string root = folder->real_path() + "/";
    const std::string kept = subfolder + "/" + name;
    MEMLINK_TRY(MakeFolders(root + subfolder));
    unlinkat(fd, kept.c_str(), 0);  // An earlier try may have left it.
    std::error_code error;
    if (!may_share || linkat(fd, name.c_str(), fd, kept.c_str(), 0) != 0)
      std::filesystem::copy_file(root + name, root + kept, error);
    if (error) return DiskFailure("copy to", PathOf(kept), error.value());
    std::unique_ptr<File> file;
    MEMLINK_TRY(Open(kept, Mode::kRead, file));
    MEMLINK_TRY(file->Sync());
    const UniqueFd inner(openat(fd, subfolder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    return Outcome(inner.valid() ? fsync(inner.get()) : -1, "sync", subfolder);
  }

  Status Relock() override {
    const LockGuard turn(relocking_);
    std::shared_ptr<const LockedFolder> folder = Current();
    if (folder->Check().ok()) return {};
    MEMLINK_TRY(Current()->Reopen(folder));
    const LockGuard guard(mutex_);
    folder_.swap(folder);
    return {};
  }

 private:
  std::shared_ptr<const LockedFolder> Current() const {
    const LockGuard guard(mutex_);
    return folder_;
  }

  // `call` makes a system call on the folder's descriptor.
  Status Change(std::string_view action, std::string_view name, FunctionRef<int(int)> call) const {
    const std::shared_ptr<const LockedFolder> folder = Current();
    MEMLINK_TRY(folder->Check());
    return Outcome(call(folder->fd()), action, name);
  }

  Status Outcome(int result, std::string_view action, std::string_view name) const {
    const int error = errno;
    return result == 0 ? Status() : DiskFailure(action, PathOf(name), error);
  }

  Mutex relocking_;  // Taken first.
  mutable Mutex mutex_;
  std::shared_ptr<const LockedFolder> folder_ GUARDED_BY(mutex_);
};

}  // namespace

Status OpenDataFolder(const std::string& path, FolderUse use, std::unique_ptr<FileSystem>& folder) {
  std::shared_ptr<const LockedFolder> locked;
  MEMLINK_TRY(LockedFolder::Open(path, use, locked));
  folder = std::make_unique<DiskFolder>(std::move(locked));
  return {};
}

}  // namespace memlink
