// Preloaded into a server, makes its syncs hang or fail while a file of that name is in the folder
// it was started in: `hang` (it then creates `hanging`) or `fail`.
#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>

// NOLINTNEXTLINE(readability-redundant-declaration)
extern "C" [[gnu::visibility("default")]] int fdatasync(int fd) {
  while (access("hang", F_OK) == 0) {
    close(creat("hanging", 0600));
    usleep(1000);
  }
  if (access("fail", F_OK) != 0) return static_cast<int>(syscall(SYS_fdatasync, fd));
  errno = EIO;
  return -1;
}
