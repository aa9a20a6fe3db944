// All lists and durable items. Clients, recovery and replication change a list through one
// function.
#pragma once

#include <atomic>

#include "engine/base/settings.h"
#include "engine/base/stat_writer.h"
#include "engine/list/pool.h"
#include "engine/persist/binlog.h"
#include "engine/persist/mutation_codec.h"
#include "engine/store/backlog.h"
#include "engine/store/catalog.h"
#include "engine/store/cold_lists.h"
#include "engine/store/compactor.h"
#include "engine/store/defragmenter.h"
#include "engine/store/durable_items.h"
#include "engine/store/indexer.h"
#include "engine/store/list_commands.h"
#include "engine/store/recounter.h"
#include "engine/store/snapshot.h"
#include "engine/store/timers.h"
#include "engine/store/waiters.h"
#include "engine/store/work_allowance.h"
#include "wire/command_table.h"

namespace memlink {

Status NoList(std::string_view key);
// Moves the end of the lifetime that a logged write gives, if it gives one.
void ShiftExpiry(Mutation& mutation, int64_t seconds);

// Thread-safe, and starts no thread. A write is logged under its list's lock, so the log has each
// list's writes in their order, and nobody reads what is not logged.
class Store {
 public:
  // Less replay_work() than this is no reason for a dump.
  static constexpr uint64_t kMinWorkForDump = 400 * Budget::kMillisecond;

  // `memory` is `pool`, or in tests something that passes requests on to it. `cold` may be null.
  Store(const Settings& settings, Pool& pool, std::pmr::memory_resource* memory, ColdStore* cold,
        LifetimeClock::Fake clock);

  // Must come before any write but a replayed one.
  void AttachLog(Binlog* binlog) {
    binlog_ = binlog;
    items_.AttachLog(binlog);
  }

  // Says which items clients see, if not the durable ones. Must come before any command on keys.
  void ServeItemsOf(Cache& cache) { served_items_ = &cache; }
  // Whether what the command changes goes into the log.
  bool Logs(const Command& command) const {
    return SpecOf(command.op).changes_data() &&
           (!command.on_items || served_items_->is_journaled());
  }

  // For all commands that concern lists or many keys. One that fails has changed nothing, unless it
  // is `rmprefix`.
  // `allowance` is that of the calling worker.
  Status Execute(const Command& command, Answer answer, ThreadKind thread_kind,
                 WorkAllowance* allowance = nullptr) noexcept;
  // Adds a list that a dump holds. Throws std::bad_alloc.
  Status Load(const Catalog::Ref& entry, uint32_t expires);
  // To be called now and then while a dump is loaded: moves to the cold store what does not fit.
  void KeepToLimit() noexcept {
    if (cold_) (void)cold_->MakeRoom(0, {});
  }
  // Repeats a write from this folder's log. EndReplay follows the last.
  Status Replay(const Mutation& mutation) noexcept;
  void EndReplay() noexcept;
  // Logs a master's record, and applies it or leaves that to the backlog. Fails with kDamaged if it
  // does not fit the data. For one thread.
  Status Replicate(std::string_view record) noexcept;
  // Makes and logs a write to a bucket that is moving here, or has left. Its lifetime ends at a
  // Unix time.
  Status Import(Mutation mutation) noexcept;

  // For a slave whose lists are being replaced. Clients get kLoading from the one to the other.
  void BeginLoading() { epoch_ += IsLoading() ? 0 : 1; }
  void EndLoading() { ++epoch_; }
  bool IsLoading() const { return epoch_ % 2 != 0; }
  // A read is good if this is even, and the same before and after it.
  uint64_t epoch() const { return epoch_.load(std::memory_order_acquire); }
  // Removes every list and item, and logs nothing. Throws std::bad_alloc.
  void Clear();

  // Does a slice of compacting, expiring, aging, moving, freeing or recounting. Returns whether
  // there was any to do.
  bool Maintain() noexcept;
  // The same for recounting alone.
  bool Recount() noexcept { return recounter_.Step(*served_items_); }
  // While this is set, Maintain does not defragment. A write that lacks memory still does.
  void PostponeDefragmenting(bool postpone) { defragmenting_postponed_ = postpone; }
  // Makes long commands give up.
  void Stop() { stopping_ = true; }

  // For `stats queues`. Throws std::bad_alloc.
  void ShowQueues(const Viewer& viewer, StatWriter write);

  const Namespaces& namespaces() const { return settings_.namespaces; }
  size_t queue_count() const { return timers_.queues.size(); }
  Waiters& waiters() { return waiters_; }
  LifetimeClock& clock() { return clock_; }
  Catalog& catalog() { return catalog_; }
  DurableItems& items() { return items_; }
  Snapshot& snapshot() { return snapshot_; }
  uint64_t compactions() const { return compactor_.finished(); }
  uint64_t expired_lists() const { return expired_lists_; }
  uint64_t aged_elements() const { return aged_elements_; }
  Backlog& backlog() { return backlog_; }
  const Indexer& indexer() const { return indexer_; }
  const ListMemory& memory() const { return memory_; }
  uint64_t cold_list_count() const { return cold_ ? cold_->count() : 0; }
  uint64_t defragmentations() const { return defragmenter_.passes(); }
  // What the writes so far would cost a replay beyond the reading of their records, in the units of
  // Budget. It starts again at Clear.
  uint64_t replay_work() const { return replay_work_.load(std::memory_order_relaxed); }

 private:
  struct Caller {
    ThreadKind thread_kind;
    Source source;
    WorkAllowance* allowance = nullptr;
    const Backlog::Record* record = nullptr;  // If the write comes from the backlog.
    bool may_load = thread_kind != ThreadKind::kWorker;
  };
  // One attempt at a command.
  struct Run {
    const Command& command;
    Answer answer;
    Caller caller;
    Budget budget;
    // With a cold store: whether MakeRoom has found the room for the write.
    Status room = {};  // NOLINT(*-member-init)
  };

  // On a slave: brings a list up to the log.
  Status AwaitBacklog(std::string_view key, ThreadKind thread_kind) noexcept;
  // Sets `work`, if given, to what the last attempt took.
  Status RunWithRetries(const Command& command, Answer answer, Caller caller,
                        int64_t* work = nullptr) noexcept;
  Status Attempt(Run& run);
  // These find and lock the command's list, and fail with kNoList or kSlow if they cannot. `write`
  // must log its change under `cut`.
  Status ReadList(const Run& run, FunctionRef<Status(const Entry&)> read);
  Status WriteList(const Run& run, FunctionRef<Status(const Catalog::Ref&, uint32_t cut)> write);
  // Whether the command needs more than the entry has while its list is cold.
  bool NeedsElements(const Entry& entry, const Command& command) const;
  // These bring the elements into memory if the command needs them, or fail with kSlow. The caller
  // holds the entry's lock alone.
  Status LoadFor(const Run& run, Entry& entry);
  Status LoadForWrite(const Run& run, Entry& entry);
  // Notes the use, if the command counts as one.
  void NoteColdRead(const Entry& entry, const Command& command);
  // Before a change to a list's elements, which outdates its record in the cold store.
  void NoteColdChange(Entry& entry) noexcept;
  // The part of WriteList that follows the locking.
  Status PrepareWrite(const Catalog::Ref& entry, Source source, uint32_t cut);
  Status ChangeElements(const Catalog::Ref& entry, uint32_t cut, Run& run);
  // Runs an ON_LIST write. `commit` gets the command as it is to be logged.
  Status ApplyWrite(Entry& entry, Run& run, uint64_t now_ms, bool is_new_list,
                    FunctionRef<Status(const Command& logged)> commit);
  // The rest of that, for a command that no longer depends on the clock or on the catalog.
  Status ApplyResolved(Entry& entry, const Command& command, Run& run,
                       FunctionRef<Status(const Command& logged)> commit);
  // ApplyWrite for a write with `create=` whose list is missing.
  Status CreateAndWrite(Run& run);
  // To be called under the entry's lock after each write, also one that has failed.
  void Settle(const Catalog::Ref& entry, const Usage& before) noexcept;
  // The same once the entry is out of the catalog, or has failed to get in.
  void NoteRemoval(Entry& entry) noexcept;
  // Before a write to a queue: if the system clock has gone back, takes the due times back too.
  Status FollowClockBack(Entry& queue, uint64_t now_ms, uint32_t cut, Run& run);

#define MEMLINK_DECLARE_HANDLER(op, number, handler, ...) Status handler(Run& run);
  MEMLINK_COMMANDS(MEMLINK_SKIP_COMMAND, MEMLINK_DECLARE_HANDLER, MEMLINK_SKIP_COMMAND)
#undef MEMLINK_DECLARE_HANDLER
  // Under the locks of all the lists, of which only expired ones are cold.
  Status MergeEntries(std::span<const std::string_view> keys, std::span<const Catalog::Ref> entries,
                      Run& run);

  // Whether this server is outside a cluster, or its shard has the key's bucket.
  bool Owns(std::string_view key) const;
  // Sets `keys` to those that a client may see, and returns the cursor to go on from.
  uint64_t ScanKeys(bool of_items, const KeyScanStep& step, std::vector<std::string>& keys);
  Status ShowKeys(bool of_items, Run& run);
  // These add to `removed`, and do not fail for a key that has gone. The first waits out the pause
  // of a bucket that is moving.
  Status RemoveOwnKey(bool is_item, std::string_view key, uint64_t& removed);
  Status RemoveItem(std::string_view key, uint64_t& removed);
  Status RemoveListAt(std::string_view key, uint64_t& removed);

  // Catalog::Add, with all that knows the entries. The caller holds their locks.
  Status Publish(const Catalog::Ref& entry, uint32_t expires,
                 std::span<const Catalog::Ref> replaced, Commit commit);
  // Puts `heir` in the place of `replaced`, and logs that. The heir gets the first one's lifetime,
  // and its elements unless `is_copy`.
  Status HandOver(std::span<const Catalog::Ref> replaced, const Catalog::Ref& heir, bool is_copy,
                  const Command& logged, Source source, uint32_t cut);
  struct Alteration;
  Status BeginAlteration(const Catalog::Ref& entry, Run& run, Alteration& alteration);
  Status AdvanceAlteration(const Catalog::Ref& entry, uint32_t cut, Run& run,
                           Alteration& alteration);
  // Removes a slice of the elements that are over the list's `max_age`.
  Status RemoveAged(std::string_view key);
  // So that a list which the cold store cannot give or take does not keep the others waiting.
  Status PostponeAging(std::string_view key);
  // Brings the list's aging forward if its oldest element calls for that.
  void ScheduleAging(Entry& entry) noexcept;
  Status RemoveList(const Catalog::Ref& entry, Source source, uint32_t cut);
  // Fails with kNoList if it has removed the list.
  Status RemoveIfExpired(const Catalog::Ref& entry, Source source, uint32_t cut);
  Status Reap(std::string_view key, Caller caller);
  // Fails with kNoMemory if the command has to do without.
  Status BuildIndex(Run& run);
  // Before a write that adds so many bytes: frees what the data does not need.
  Status MakeRoom(size_t more_bytes, Run& run);
  // These move other lists to the cold store, and set the run's `room`.
  Status MakeRoomInCold(size_t more_bytes, Run& run);
  Status MakeRoomForIndex(Entry& entry, Run& run);
  // Does a step of freeing, if so many bytes do not fit. Returns whether there was one.
  bool Reclaim(size_t more_bytes) noexcept;
  // Whether a replay has cost more than any log that a server would leave.
  bool IsReplayOverdue() const;

  Status Repeat(const Mutation& mutation, Caller caller, int64_t* work = nullptr) noexcept;
  // Whether the container has room for a master's record. Near its limit, this applies the backlog.
  Status AdmitReplicated(size_t bytes);
  Status ApplyLogged(const Backlog::Record& record, int64_t& work);
  Status Log(const Command& command, Source source, uint32_t cut);
  // For a write to the elements of a list.
  Status LogChange(Entry& entry, const Command& command, Source source, uint32_t cut);
  bool IsSlave() const { return binlog_ != nullptr && binlog_->role() == Role::kSlave; }
  uint32_t cuts() const { return binlog_ != nullptr ? binlog_->cuts() : 0; }
  uint32_t CutOf(Caller caller) const {
    return caller.record != nullptr ? caller.record->cut : cuts();
  }
  uint64_t NowFor(const Schema& schema) const {
    return schema.has_time() ? clock_.UnixMilliseconds() : 0;
  }
  bool IsExpired(const Entry& entry) const {
    return entry.expires != 0 && entry.IsExpired(clock_.Now());
  }
  Status CheckMemory(const Entry& entry, size_t more_bytes, const Run& run) const {
    MEMLINK_TRY(CheckQuota(entry, more_bytes, run.caller.source));
    if (!IsNew(run.caller.source)) return {};
    if (cold_)
      MEMLINK_TRY(memory_.AdmitAlone(entry.list.sequence().usage().data_bytes() + more_bytes));
    return CheckRoom(more_bytes, run);
  }
  // With a cold store, others may have taken the room that was made. They then make more.
  Status CheckRoom(size_t more_bytes, const Run& run) const {
    return cold_ ? run.room : memory_.Admit(more_bytes);
  }
  // Only a client's write is held to its namespace's quota.
  Status CheckQuota(const Entry& entry, size_t more_bytes, Source source) const {
    if (source != Source::kClient) return {};
    return namespaces().Admit(namespaces().QuotaOf(entry.key(), entry.namespace_id),
                              Namespaces::kListBytes, more_bytes);
  }

  const Settings& settings_;
  LifetimeClock clock_;
  Binlog* binlog_ = nullptr;
  std::atomic<bool> stopping_ = false;
  std::atomic<bool> defragmenting_postponed_ = false;
  ListMemory memory_;
  Catalog catalog_;
  Snapshot snapshot_;
  Compactor compactor_{settings_, catalog_, snapshot_};
  Recounter recounter_{settings_.namespaces, catalog_};
  Timers timers_;
  Waiters waiters_;
  Indexer indexer_{catalog_, memory_, stopping_};
  std::optional<ColdLists> cold_;
  Defragmenter defragmenter_;
  std::atomic<uint64_t> replay_work_ = 0;
  DurableItems items_;
  Cache* served_items_ = &items_.cache();
  Backlog backlog_;
  WorkAllowance follower_allowance_;
  uint64_t replayed_records_ = 0;
  std::atomic<uint64_t> epoch_ = 0;  // Odd while loading.
  std::atomic<uint64_t> expired_lists_ = 0;
  std::atomic<uint64_t> aged_elements_ = 0;
};

}  // namespace memlink
