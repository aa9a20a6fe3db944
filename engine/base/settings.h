// The engine's settings, their defaults, and how they are read and shown.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "base/function_ref.h"
#include "base/mutex.h"
#include "engine/base/namespaces.h"
#include "include/memlink/status.h"

namespace memlink {

enum class SyncMode { kAlways, kEverySecond, kNever };
enum class KvMode { kCache, kWarm, kDurable };

inline constexpr uint64_t kMaxSlaves = 64;

// What std::atomic is for a number.
class AtomicText {
 public:
  AtomicText& operator=(const std::string& text) {
    const LockGuard guard(mutex_);
    text_ = text;
    return *this;
  }
  operator std::string() const {  // NOLINT(google-explicit-constructor)
    const LockGuard guard(mutex_);
    return text_;
  }

 private:
  mutable Mutex mutex_;
  std::string text_ GUARDED_BY(mutex_);
};

// The atomic ones may change while the server runs; the others only before it starts.
struct Settings {
  std::string data_dir = "memlink-data";
  uint64_t block_data_count = 512;
  std::atomic<double> block_clean_cond = 0.5;
  std::atomic<uint64_t> block_clean_num = 100;
  std::atomic<double> dump_interval_minutes = 60;
  std::atomic<SyncMode> binlog_sync = SyncMode::kEverySecond;
  std::atomic<uint64_t> binlog_keep_bytes = 1 << 30;
  std::atomic<uint64_t> list_memory_max_bytes = 0;  // 0: none.
  std::string cold_dir;                             // Empty: none.
  std::atomic<uint64_t> cold_size_max_bytes = 0;    // 0: none.
  KvMode kv_mode = KvMode::kCache;
  std::string list_key_prefix = "@list|";  // Empty: none.
  std::atomic<uint64_t> cache_size_bytes = 64 << 20;
  bool eviction = true;
  uint64_t item_size_max_bytes = 1 << 20;
  double factor = 1.25;
  uint64_t chunk_size_bytes = 48;
  bool preallocate = false;
  bool use_cas = true;
  std::atomic<uint64_t> log_level = 3;
  uint64_t read_port = 0;  // 0: none.
  uint64_t write_port = 0;
  // The role at a first start. Replication knows the present one.
  std::optional<bool> is_master;
  std::string master_addr;
  uint64_t sync_port = 0;  // 0: off.
  std::string sync_host = "127.0.0.1";
  std::string sync_secret_file;
  bool sync_tls = false;
  std::string sync_tls_cert_file;
  std::string sync_tls_key_file;
  std::string sync_tls_ca_file;
  std::atomic<uint64_t> sync_interval_ms = 0;
  std::atomic<uint64_t> sync_replicas = 0;
  std::atomic<double> timeout_seconds = 30;
  bool cluster = false;
  AtomicText namespace_file;
  Namespaces namespaces;  // As that file had them when it was last read.

  // No settings, but limits of the same kind: the sizes to which a container's memory limit lets
  // the data grow. ContainerWatch keeps them current.
  struct Ceilings {
    std::atomic<uint64_t> list_bytes = UINT64_MAX;
    std::atomic<uint64_t> slave_list_bytes = UINT64_MAX;  // For a master's records.
    std::atomic<uint64_t> item_bytes = UINT64_MAX;
  } ceilings;

  // No setting either: how many slaves the limit on open files allows, and as many connections in
  // their handshake.
  uint64_t max_sync_peers = kMaxSlaves;
  // The same for the files that the cold store keeps open.
  uint64_t max_cold_files = 0;

  std::chrono::steady_clock::duration timeout() const {
    return std::chrono::duration_cast<std::chrono::steady_clock::duration>(
        std::chrono::duration<double>(timeout_seconds.load()));
  }

  // From the host's `-e` text.
  Status Load(std::string_view text);
  // For `config set`.
  Status Change(std::string_view name, std::string_view value);
  // Shows one setting, or all if `name` is empty. A value is one word.
  using Visitor = FunctionRef<void(std::string_view name, std::string_view value)>;
  Status Show(std::string_view name, Visitor visit) const;
};

}  // namespace memlink
