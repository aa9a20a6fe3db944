"""Ways to make a real server's disk fail."""

import contextlib
import resource

from harness import BUILD

# As a server's wrapper: its syncs hang or fail while its folder has a file `hang` or `fail`.
FAULTY_SYNC = ["env", f"LD_PRELOAD={BUILD}/tests/.libs/faulty_sync.so",
               "ASAN_OPTIONS=verify_asan_link_order=0"]


class SmallFileSystem:
    """A tmpfs, which a file of ballast fills."""

    def __init__(self, server):
        self.ballast = server.data / "ballast"

    def fill(self):
        with open(self.ballast, "wb", buffering=0) as file, contextlib.suppress(OSError):
            while file.write(b"x" * 4096):
                pass

    def free(self):
        self.ballast.unlink()


class FileSizeLimit:
    def __init__(self, server):
        self.server = server

    def limit(self, size):
        resource.prlimit(self.server.process.pid, resource.RLIMIT_FSIZE,
                         (size, resource.RLIM_INFINITY))

    def fill(self):
        self.limit(4095)

    def free(self):
        self.limit(resource.RLIM_INFINITY)
