// A server's side of the commands with which `memlink-cluster` drives it.
#include "engine/cluster/steering.h"

#include "base/text.h"
#include "wire/errors.h"

namespace memlink {

Status Steering::RunQuick(const Command& command) {
  SteerOrder order;
  MEMLINK_TRY(order.Parse(command));
  if (order.is_for_move()) return Status(Code::kSlow);
  if (order.action == SteerOrder::Action::kTable) return TakeTable(order);
  if (order.numbers[0] != replication_.process())
    return {Code::kDenied, "that is for another run of this server"};
  if (order.action == SteerOrder::Action::kLease) return TakeLease(order);
  gate_.ConfirmOnly(order.numbers[1], order.numbers[2]);
  return {};
}

Status Steering::TakeTable(const SteerOrder& order) {
  ClusterTable table;
  MEMLINK_TRY(table.Parse(order.payload));
  bool demoted = false;
  MEMLINK_TRY(gate_.SetTable(order.address, std::move(table), demoted));
  // Its own cache would be stale by the time that it is the master again.
  return demoted && !served_.is_journaled() ? served_.Flush(0) : Status();
}

Status Steering::TakeLease(const SteerOrder& order) {
  const std::vector<uint64_t>& words = order.numbers;
  Gate::Lease lease{words[1], words[2], words[3], words[4], {words.begin() + 5, words.end()}};
  if (lease.replicas > kMaxSlaves)
    return BadArgument(fmt::format("a lease asks for at most {} replicas", kMaxSlaves));
  if (lease.end_ms == 0) {
    gate_.Revoke();
  } else {
    const bool could_write = gate_.MayWrite();
    const uint64_t term = lease.term;
    MEMLINK_TRY(gate_.SetLease(std::move(lease)));
    if (!could_write && gate_.MayWrite()) logger_.Info("this master has a lease, in term {}", term);
  }
  replication_.NotePolicyChange();
  return {};
}

Status Steering::RunMove(Request& request, bool& confirms) {
  SteerOrder order;
  MEMLINK_TRY(order.Parse(request.command));
  confirms = order.action == SteerOrder::Action::kWrite;
  const uint64_t replicas = request.confirmation.terms.replicas = confirms ? order.numbers[2] : 0;
  if (replicas > replication_.in_sync_count()) {
    return {Code::kNoReplicas, fmt::format("the move is to wait for {} slaves, but {} follow",
                                           replicas, replication_.in_sync_count())};
  }
  return mover_.Run(order, request.sink());
}

void Steering::ShowStats(StatWriter write) const {
  write("run", FormatId(replication_.process()));
  gate_.ShowStats(write);
  mover_.ShowStats(write);
  const Status disk = database_.binlog().state().error;
  write("disk_error", disk.ok() ? "none" : Explain(disk));
  WriteNumber(write, "lists", database_.store().catalog().list_count());
  WriteNumber(write, "durable_items", database_.store().items().cache().item_count());
  for (const char* name : {"kv_mode", "sync_port", "sync_replicas"})
    (void)settings_.Show(name, write);
  replication_.ShowForAgent(write);
}

}  // namespace memlink
