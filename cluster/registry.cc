// A cluster's keys in etcd.
#include "cluster/registry.h"

#include <fmt/core.h>

#include "cluster/layout_json.h"

namespace memlink::cluster {
namespace {

constexpr int kMostCommitAttempts = 100;

}  // namespace

std::string Registry::MembersOf(std::string_view shard) const {
  return fmt::format("{}/members/{}{}", prefix_, shard, shard.empty() ? "" : "/");
}

Status Registry::Read(std::string_view shard) {
  Etcd::Value value{"", stored_.revision};
  std::map<std::string, std::string> members;
  MEMLINK_TRY(etcd_.Read(prefix_ + "/layout", value, MembersOf(shard), members));
  if (value.revision == 0) {
    return {Code::kNoList,
            fmt::format("etcd has no cluster under {}; memlink-cluster init makes one", prefix_)};
  }
  if (value.revision != stored_.revision) {
    Layout layout;
    if (const Status status = DecodeLayout(value.bytes, layout); !status.ok()) {
      return {Code::kDamaged,
              fmt::format("etcd's {}/layout cannot be used: {}", prefix_, status.message())};
    }
    layout_ = std::move(layout);
    stored_ = std::move(value);
  }
  members_.clear();
  for (const auto& [name, text] : members) {
    const std::string address = name.substr(name.find('/') + 1);
    // One that cannot be read is there, but has no vote.
    if (!DecodeMember(text, members_[address]).ok()) members_[address] = {};
  }
  return {};
}

Status Registry::Commit(Layout next) {
  ++next.version;
  const std::string bytes = EncodeLayout(next);
  MEMLINK_TRY(DecodeLayout(bytes, next));
  bool swapped = false;
  MEMLINK_TRY(etcd_.Swap(prefix_ + "/layout", stored_, bytes, swapped));
  if (!swapped) return Status(Code::kAgain);
  layout_ = std::move(next);
  return {};
}

Status Registry::Change(FunctionRef<Status(Layout&)> change) {
  for (int attempt = 0; attempt < kMostCommitAttempts; ++attempt) {
    if (attempt != 0 || layout_.version == 0) MEMLINK_TRY(Read());
    Layout next = layout_;
    MEMLINK_TRY(change(next));
    if (Status status = Commit(std::move(next)); status.code() != Code::kAgain) return status;
  }
  return {Code::kBusy, "the layout keeps changing; try again"};
}

Status Registry::Announce(const std::string& shard, const std::string& address,
                          const Member& member) {
  const Clock::time_point now = Clock::now();
  const auto known = members_.find(address);
  const bool is_known = known != members_.end() && known->second == member;
  bool alive = !lease_.empty();
  if (alive && (now >= next_renewal_ || known == members_.end())) {
    MEMLINK_TRY(etcd_.Renew(lease_, alive));
    next_renewal_ = now + layout_.lease() / 4;
  }
  if (alive && is_known) return {};
  std::string lease = lease_;
  if (!alive) {
    lease_.clear();
    MEMLINK_TRY(
        etcd_.Grant(std::chrono::ceil<std::chrono::seconds>(layout_.lease()).count(), lease));
  }
  MEMLINK_TRY(etcd_.Put(MembersOf(shard) + address, EncodeMember(member), lease));
  lease_ = lease;
  members_[address] = member;
  return {};
}

}  // namespace memlink::cluster
