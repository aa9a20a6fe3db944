// What the engine needs of the process that it runs in.
#include "engine/service/process_setup.h"

#include <malloc.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <csignal>

#include "base/open_files.h"

namespace memlink {
namespace {

// The log, dumps, the role file, a bucket's copy, the link to a master, and room to spare.
constexpr uint64_t kDataFiles = 30;
// A slave has a socket, a log and a dump open. A connection in its handshake has a socket.
constexpr uint64_t kFilesPerSyncPeer = 4;
constexpr uint64_t kMinColdFiles = 20;  // RocksDB takes no fewer.
constexpr uint64_t kMaxColdFiles = 8192;

std::atomic<bool> has_hung_up = false;

void ReplaceAction(int signal, void (*former)(int), void (*handler)(int)) {
  struct sigaction action {};
  if (sigaction(signal, nullptr, &action) == 0 && action.sa_handler == former)
    (void)std::signal(signal, handler);
}

}  // namespace

void TameSignals() {
  // At a file-size limit a write should fail, and not end the process.
  ReplaceAction(SIGXFSZ, SIG_DFL, SIG_IGN);
  // memcached's signal for a warm restart is newer than the upstream host.
  ReplaceAction(SIGUSR1, SIG_DFL, [](int /*signal*/) { kill(getpid(), SIGTERM); });
}

void CatchHangUps() {
  for (const auto former : {SIG_DFL, SIG_IGN})
    ReplaceAction(SIGHUP, former, [](int /*signal*/) { NoteHangUp(); });
}

void NoteHangUp() { has_hung_up = true; }

bool TakeHangUp() { return has_hung_up.exchange(false); }

// By itself glibc raises both thresholds to the size of the largest buffer that has been freed.
void MakeHeapFrugal() {
#ifdef __GLIBC__
  constexpr int kThresholdBytes = 128 << 10;
  // NOLINTBEGIN(concurrency-mt-unsafe): it takes the heap's lock.
  mallopt(M_MMAP_THRESHOLD, kThresholdBytes);
  mallopt(M_TRIM_THRESHOLD, kThresholdBytes);
  // NOLINTEND(concurrency-mt-unsafe)
  malloc_trim(0);
#endif
}

void FitToFileLimit(Settings& settings) {
  const uint64_t limit = RaiseFileLimit();
  if (!settings.cold_dir.empty())
    settings.max_cold_files = std::clamp(limit / 8, kMinColdFiles, kMaxColdFiles);
  const uint64_t for_sync_port = limit / 4;
  settings.max_sync_peers = std::clamp<uint64_t>(for_sync_port / kFilesPerSyncPeer, 1, kMaxSlaves);
}

uint64_t ReservedFiles(const Settings& settings) {
  return kDataFiles + settings.max_cold_files +
         (settings.sync_port != 0 ? kFilesPerSyncPeer * settings.max_sync_peers : 0);
}

}  // namespace memlink
