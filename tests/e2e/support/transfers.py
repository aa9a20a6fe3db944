"""Runs `memlink import` and `memlink export` against a server."""

import contextlib
import os
import subprocess
import time

from harness import BUILD, SANITIZED, TIMEOUT

ROWS = int(os.environ.get("MEMLINK_TEST_IMPORT_ROWS", 30_000 if SANITIZED else 300_000))


def command(server, *words):
    return [BUILD / "memlink", "--host", "127.0.0.1", "--port", str(server.ports[0]), *words]


def memlink(server, *words, data=b"", **options):
    result = subprocess.run(command(server, *words), input=data, capture_output=True,
                            timeout=TIMEOUT, **options)
    result.said = result.stderr.decode("ascii")
    assert "Sanitizer" not in result.said and "runtime error" not in result.said, result.said
    return result


def load(server, data, *flags):
    """Imports, and returns what the tool printed."""
    result = memlink(server, "import", "-", *flags, data=data)
    assert result.returncode == 0, result.said
    return result.said + result.stdout.decode()


def refusal(server, data, *flags, **options):
    result = memlink(server, "import", "-", *flags, data=data, **options)
    assert result.returncode > 0, result.said
    return result.said


def export(server, *words):
    result = memlink(server, "export", *words)
    assert result.returncode == 0, result.said
    return result.stdout


def digest(client):
    found = client.pairs("digest")
    return found["digest"], int(found["lists"]), int(found["elements"])


def measure(server, folder, words, chunks=()):
    """The tool's exit status, and its peak memory in bytes."""
    # A child of this process would count our memory as its own.
    timed = ["timeout", str(300 + ROWS // 5000), "/usr/bin/time", "-q", "-f", "%M",
             "-o", folder / "peak", *command(server, *words)]
    start = time.monotonic()
    with open(folder / "output", "wb") as output, subprocess.Popen(
            timed, stdin=subprocess.PIPE, stdout=output, bufsize=0) as process:
        with contextlib.suppress(BrokenPipeError):
            for chunk in chunks:
                process.stdin.write(chunk)
    peak = int((folder / "peak").read_text()) * 1024
    print(f"{words[0]}: {time.monotonic() - start:.1f} s, {peak / 2**20:.1f} MiB")
    return process.returncode, peak
