"""Ways to make a real server's disk fail, or its clock step."""

import contextlib
import resource
import struct

from harness import BUILD


def preloading(library):
    return ["env", f"LD_PRELOAD={BUILD}/tests/.libs/{library}.so",
            "ASAN_OPTIONS=verify_asan_link_order=0"]


# As a server's wrapper: its syncs hang or fail while its folder has a file `hang` or `fail`.
FAULTY_SYNC = preloading("faulty_sync")
# As a server's wrapper: it obeys step_clock.
STEPPED_CLOCK = preloading("stepped_clock")


def step_clock(server, seconds):
    """Sets the server's system clock so far from the true time."""
    (server.folder / "step.tmp").symlink_to(str(seconds))
    (server.folder / "step.tmp").replace(server.folder / "step")


class SmallFileSystem:
    """A tmpfs, which a file of ballast fills."""

    def __init__(self, server, name="data"):
        self.ballast = server.folder / name / "ballast"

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


def cut_power(server):
    """Kills the server, and takes from its logs all that their sync marks do not vouch for."""
    server.kill()
    for path in server.data.glob("bin.log.[0-9]*"):
        with open(path, "r+b") as log:
            page = log.read(4096)
            log.truncate(max(struct.unpack_from("<QQQ", page, mark) for mark in (512, 1024))[2])
