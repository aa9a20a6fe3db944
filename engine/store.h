// All lists and durable items. Clients, recovery and replication change a list through one
// function.
#pragma once

#include <atomic>
#include <functional>

#include "engine/catalog.h"
#include "engine/compactor.h"
#include "engine/durable_items.h"
#include "engine/expiry_queue.h"
#include "engine/list/pool.h"
#include "engine/list_commands.h"
#include "engine/persist/binlog.h"
#include "engine/persist/mutation_codec.h"
#include "engine/settings.h"
#include "engine/snapshot.h"

namespace memlink {

// Which thread runs a command.
enum class Pace {
  kWorker,   // Serves other connections, so it gets kSlow in place of long work or a long wait.
  kPatient,  // May take its time.
  kLong,     // The same, for a command known to be long. Workers will not wait for its lock.
};

Status NoList(std::string_view key);

// Thread-safe, and starts no thread. A write is logged under its list's lock, so the log has each
// list's writes in their order, and nobody reads what is not logged.
class Store {
 public:
  // Returns the Unix time.
  using Clock = std::function<uint32_t()>;

  // `memory` is `pool`, or in tests something that passes requests on to it.
  Store(const Settings& settings, const Pool& pool, std::pmr::memory_resource* memory, Clock clock);

  // Must come before any write but a replayed one.
  void AttachLog(Binlog* binlog) {
    binlog_ = binlog;
    items_.AttachLog(binlog);
  }

  // For all commands that concern lists. One that fails has changed nothing.
  Status Execute(const Command& command, Answer answer, Pace pace) noexcept;
  // These repeat a write from this folder's log, and from a master's.
  Status Replay(const Mutation& mutation) noexcept;
  Status Replicate(const Mutation& mutation) noexcept;
  // Makes and logs a write to a bucket that is moving here, or has left.
  Status Import(const Mutation& mutation) noexcept;

  // For a slave whose lists are being replaced. Clients get kLoading from the one to the other.
  void BeginLoading() { epoch_ += IsLoading() ? 0 : 1; }
  void EndLoading() { ++epoch_; }
  bool IsLoading() const { return epoch_ % 2 != 0; }
  // A read is good if this is even, and the same before and after it.
  uint64_t epoch() const { return epoch_.load(std::memory_order_acquire); }
  // Removes every list and item, and logs nothing. Throws std::bad_alloc.
  void Clear();

  // Does a slice of compacting, expiring or freeing. Returns whether there was any to do.
  bool Maintain() noexcept;
  // Makes long commands give up.
  void Stop() { stopping_ = true; }

  Catalog& catalog() { return catalog_; }
  DurableItems& items() { return items_; }
  Snapshot& snapshot() { return snapshot_; }
  ExpiryQueue& expiries() { return expiries_; }
  uint64_t compactions() const { return compactor_.finished(); }
  uint64_t expired_lists() const { return expired_lists_; }
  uint64_t index_builds() const { return index_builds_; }

 private:
  struct Caller {
    Pace pace;
    Source source;
  };
  // One attempt at a command.
  struct Run {
    const Command& command;
    Answer answer;
    Caller caller;
    Budget budget;
  };

  Status Persevere(const Command& command, Answer answer, Caller caller) noexcept;
  Status Attempt(Run& run);
  Status Read(Run& run);
  Status ReadLocked(const Entry& entry, Run& run) const;
  Status Write(Run& run);
  Status Create(Run& run);
  Status RemoveList(const Catalog::Ref& entry, Source source, uint32_t cut);
  // Fails with kNoList if it has removed the list.
  Status RemoveIfExpired(const Catalog::Ref& entry, Source source, uint32_t cut);
  Status Reap(std::string_view key, Caller caller);
  Status Clean(const Run& run);
  Status Keys(const Run& run);
  // Fails with kNoMemory if the command has to do without.
  Status BuildIndex(std::string_view key, Caller caller);

  Status Repeat(const Mutation& mutation, Caller caller) noexcept;
  Status Log(const Command& command, Source source, uint32_t cut);
  bool IsSlave() const { return binlog_ != nullptr && binlog_->role() == Role::kSlave; }
  uint32_t cuts() const { return binlog_ != nullptr ? binlog_->cuts() : 0; }
  bool IsExpired(const Entry& entry) const {
    return entry.expires != 0 && entry.IsExpired(clock_());
  }
  Status CheckMemory(size_t more_bytes, Source source) const;

  const Settings& settings_;
  const Pool& pool_;
  const Clock clock_;
  Binlog* binlog_ = nullptr;
  Catalog catalog_;
  Snapshot snapshot_{catalog_};
  Compactor compactor_{settings_, catalog_, snapshot_};
  ExpiryQueue expiries_;
  DurableItems items_{settings_, clock_, snapshot_};
  std::atomic<bool> stopping_ = false;
  std::atomic<uint64_t> epoch_ = 0;  // Odd while loading.
  std::atomic<uint64_t> expired_lists_ = 0;
  std::atomic<uint64_t> index_builds_ = 0;
};

}  // namespace memlink
