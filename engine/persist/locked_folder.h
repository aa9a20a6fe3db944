// An open folder on a real file system, with its two locks.
//
// One lock is on the folder itself, so that removing a file cannot undo it. NFS keeps such a lock
// to one machine, so the other is on the regular file `lock`.
#pragma once

#include <sys/stat.h>

#include <cerrno>
#include <memory>
#include <string>
#include <vector>

#include "base/unique_fd.h"
#include "engine/persist/file_system.h"

namespace memlink {

// A system call's failure. `path` is escaped.
Status DiskFailure(std::string_view action, std::string_view path, int error = errno);
// As fstatat, with an empty name for `fd` itself, but only for the size, the inode and the device.
// Once a file's times have been asked for, Linux stamps the next write finely, and its sync may
// then have to write the inode too.
bool Examine(int fd, const char* name, struct statx& info);
// Makes a folder and its missing parents, durably. `path` is absolute.
Status MakeFolders(const std::string& path);

// Never changes, and so is thread-safe. The locks last as long as the object.
class LockedFolder {
 public:
  static Status Open(const std::string& path, FolderUse use,
                     std::shared_ptr<const LockedFolder>& folder);

  int fd() const { return fd_.get(); }
  // Without symbolic links.
  const std::string& real_path() const { return real_path_; }
  // See FileSystem for these two.
  std::string PathOf(std::string_view name) const;
  Status List(std::vector<std::string>& names) const;

  // Fails unless the path still leads to this folder, and `lock` to the file that is locked.
  // Otherwise a start would not find what is written here, or another server may have the folder.
  Status Check() const;
  // Fails unless `name` still leads to the open file.
  Status CheckName(const std::string& name, int file) const;
  // After Check has failed. See FileSystem::Relock.
  Status Reopen(std::shared_ptr<const LockedFolder>& folder) const;

 private:
  Status Lock(int fd, int kind, std::string_view name) const;
  Status LockFile(FolderUse use);

  std::string path_;  // Absolute, but otherwise as it was given.
  std::string real_path_;
  UniqueFd fd_;
  UniqueFd lock_;  // A reader may have none.
};

}  // namespace memlink
