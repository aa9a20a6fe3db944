// An open folder on a real file system, with its two locks.
#include "engine/persist/locked_folder.h"

#include <dirent.h>
#include <fcntl.h>
#include <fmt/format.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <filesystem>

#include "base/text.h"
#include "engine/persist/format.h"

namespace memlink {
namespace {

constexpr char kLockName[] = "lock";
constexpr int kFolderFlags = O_RDONLY | O_DIRECTORY | O_CLOEXEC;

// The file is open, so no other file can have been given its inode number.
bool LeadsTo(int folder, const char* name, int file) {
  struct statx named {};
  struct statx opened {};
  return Examine(folder, name, named) && Examine(file, "", opened) &&
         named.stx_ino == opened.stx_ino && named.stx_dev_major == opened.stx_dev_major &&
         named.stx_dev_minor == opened.stx_dev_minor;
}

Status RequireEmpty(const LockedFolder& folder) {
  std::vector<std::string> names;
  MEMLINK_TRY(folder.List(names));
  if (names.empty()) return {};
  return {Code::kDisk, fmt::format("{} is not empty; move its files away, or name a new folder",
                                   folder.PathOf(""))};
}

}  // namespace

Status DiskFailure(std::string_view action, std::string_view path, int error) {
  return {Code::kDisk, fmt::format("cannot {} {}: {}", action, path, ErrorText(error))};
}

// Each new folder's own entry is synced too, or a power cut could take the folder with all in it.
bool Examine(int fd, const char* name, struct statx& info) {
  return statx(fd, name, AT_EMPTY_PATH, STATX_SIZE | STATX_INO, &info) == 0;
}

Status MakeFolders(const std::string& path) {
  if (access(path.c_str(), F_OK) == 0) return {};
  const std::string shown = Escape(path);
  const std::string parent_path = std::filesystem::path(path).parent_path();
  MEMLINK_TRY(MakeFolders(parent_path));
  if (mkdir(path.c_str(), 0700) != 0 && errno != EEXIST) return DiskFailure("create", shown);
  const UniqueFd parent(open(parent_path.c_str(), kFolderFlags));
  if (parent.valid() && fsync(parent.get()) != 0) return DiskFailure("sync the parent of", shown);
  return {};
}

Status LockedFolder::Open(const std::string& path, FolderUse use,
                          std::shared_ptr<const LockedFolder>& folder) {
  auto opened = std::make_shared<LockedFolder>();
  std::error_code error;
  opened->path_ = std::filesystem::absolute(path, error);
  if (!error && (use == FolderUse::kServe || use == FolderUse::kFill))
    MEMLINK_TRY(MakeFolders(opened->path_));
  if (!error) opened->real_path_ = std::filesystem::canonical(opened->path_, error);
  if (error) return DiskFailure("find", Escape(path), error.value());
  const std::string shown = opened->PathOf("");
  opened->fd_ = UniqueFd(open(opened->real_path_.c_str(), kFolderFlags));
  if (!opened->fd_.valid()) return DiskFailure("open the folder", shown);

  // Before the locks, so as not to leave a file in somebody's folder, or be in its server's way.
  if (use == FolderUse::kFill) MEMLINK_TRY(RequireEmpty(*opened));
  if (use != FolderUse::kReadLive) {
    MEMLINK_TRY(opened->Lock(opened->fd(), LOCK_EX, ""));
    MEMLINK_TRY(opened->LockFile(use));
  }
  if (use == FolderUse::kFill) MEMLINK_TRY(RequireEmpty(*opened));
  folder = std::move(opened);
  return {};
}

Status LockedFolder::Reopen(std::shared_ptr<const LockedFolder>& folder) const {
  if (!LeadsTo(AT_FDCWD, path_.c_str(), fd())) return Open(path_, FolderUse::kFill, folder);
  auto opened = std::make_shared<LockedFolder>();
  opened->path_ = path_;
  opened->real_path_ = real_path_;
  // A duplicate shares the folder's lock.
  opened->fd_ = UniqueFd(fcntl(fd(), F_DUPFD_CLOEXEC, 0));
  if (!opened->fd_.valid()) return DiskFailure("open the folder", PathOf(""));
  MEMLINK_TRY(opened->LockFile(FolderUse::kServe));
  folder = std::move(opened);
  return {};
}

Status LockedFolder::Lock(int fd, int kind, std::string_view name) const {
  if (flock(fd, kind | LOCK_NB) == 0) return {};
  if (const int error = errno; error != EWOULDBLOCK)
    return DiskFailure("lock", PathOf(name), error);
  return {Code::kDisk,
          fmt::format("{} is in use by another server or by memlink-check; stop that first",
                      PathOf(""))};
}

// On NFS, an exclusive lock needs a file that is open for writing.
Status LockedFolder::LockFile(FolderUse use) {
  const bool reads = use == FolderUse::kRead;
  const std::string shown = PathOf(kLockName);
  lock_ =
      UniqueFd(openat(fd(), kLockName, (reads ? O_RDONLY : O_RDWR | O_CREAT) | O_CLOEXEC, 0600));
  if (lock_.valid()) return Lock(lock_.get(), reads ? LOCK_SH : LOCK_EX, kLockName);
  return reads && errno == ENOENT ? Status() : DiskFailure("open", shown);
}

std::string LockedFolder::PathOf(std::string_view name) const {
  return Escape(name.empty() ? real_path_ : fmt::format("{}/{}", real_path_, name));
}

// Not std::filesystem, whose iterator takes a path, and ends the process when it finds no memory.
Status LockedFolder::List(std::vector<std::string>& names) const {
  names.clear();
  UniqueFd own(openat(fd(), ".", kFolderFlags));
  const std::unique_ptr<DIR, int (*)(DIR*)> stream(own.valid() ? fdopendir(own.get()) : nullptr,
                                                   closedir);
  if (stream) own.Release();
  while (stream) {
    errno = 0;
    const dirent* entry = readdir(stream.get());  // NOLINT(concurrency-mt-unsafe): our own stream.
    if (entry == nullptr) break;
    const std::string_view name = entry->d_name;
    if (name != "." && name != ".." && name != kLockName && name != "lost+found")
      names.emplace_back(name);
  }
  const int error = errno;
  return error == 0 ? Status() : DiskFailure("list", PathOf(""), error);
}

Status LockedFolder::Check() const {
  if (!LeadsTo(AT_FDCWD, path_.c_str(), fd())) return ChangedByOthers(Escape(path_));
  return lock_.valid() ? CheckName(kLockName, lock_.get()) : Status();
}

Status LockedFolder::CheckName(const std::string& name, int file) const {
  return LeadsTo(fd(), name.c_str(), file) ? Status() : ChangedByOthers(PathOf(name));
}

}  // namespace memlink
