// The Client: hands calls to its router.
#include "client/cpp/include/memlink/client.h"

#include "client/cpp/cluster_router.h"
#include "client/cpp/finding_router.h"
#include "client/cpp/merge.h"
#include "client/cpp/repeater.h"
#include "client/cpp/ring_router.h"

namespace memlink::client {
namespace {

template <typename Make, typename Servers>
Result<std::shared_ptr<Router>> MakeRouter(Make make, const Servers& servers,
                                           const Options::Data& options) {
  const Result<std::shared_ptr<NodePool>> pool = NodePool::Make(options);
  MEMLINK_CLIENT_TRY(pool);
  return make(servers, pool.value());
}

// It names both the command that shows such keys, and the choice of `rmprefix`.
const char* WordFor(KeySpace space) { return space == KeySpace::kItems ? "items" : "lists"; }

ScanSteps StepsToShow(KeySpace space, std::string_view prefix) {
  const auto make_call = [space, prefix = std::string(prefix)](uint64_t cursor) {
    constexpr uint64_t kKeysPerPage = 1000;
    std::vector<std::string> words = {std::to_string(cursor), std::to_string(kKeysPerPage)};
    if (!prefix.empty()) words.push_back(prefix);
    return detail::MakeCall(WordFor(space), {}, words);
  };
  return {make_call, ValueOf<KeyPage>};
}

}  // namespace

struct __attribute__((visibility("hidden"))) Client::Impl {
  Result<std::shared_ptr<Router>> router;
  bool use_slaves = true;

  void Run(std::span<Call* const> calls) {
    if (router.ok()) return router.value()->Run(calls, use_slaves);
    for (Call* call : calls) call->Fail(router.error());
  }
};

Client::Client(std::string_view address, const Options& options)
    : impl_(new Impl{MakeRouter(options.data_->finds_cluster ? MakeFindingRouter : MakeServerRouter,
                                address, *options.data_)}) {}
Client::Client(const std::vector<Shard>& shards, const Options& options)
    : impl_(new Impl{MakeRouter(MakeRingRouter, shards, *options.data_)}) {}
Client::Client(std::unique_ptr<Impl> impl) : impl_(std::move(impl)) {}
Client::Client(Client&& other) noexcept = default;
Client& Client::operator=(Client&& other) noexcept = default;
Client::~Client() = default;

Client Client::Cluster(const std::vector<std::string>& seeds, const Options& options) {
  return Client(std::make_unique<Impl>(Impl{MakeRouter(MakeClusterRouter, seeds, *options.data_)}));
}

void Client::RunOne(Call& call) {
  Call* const calls[] = {&call};
  impl_->Run(calls);
}

Result<> Client::Run(Pipeline& pipeline) {
  const std::vector<std::shared_ptr<Call>> owned = std::exchange(pipeline.calls_, {});
  std::vector<Call*> calls;
  calls.reserve(owned.size());
  for (const std::shared_ptr<Call>& call : owned) calls.push_back(call.get());
  impl_->Run(calls);
  Result<> first;
  for (const Call* call : calls) {
    if (!call->error) continue;
    if (call->error->in_doubt()) return *call->error;
    if (first.ok()) first = *call->error;
  }
  return first;
}

Result<std::map<std::string, Item>> Client::GetMany(const std::vector<std::string>& keys) {
  Pipeline pipeline;
  std::vector<Pending<std::optional<Item>>> gets;
  gets.reserve(keys.size());
  for (const std::string& key : keys) gets.push_back(pipeline.Get(key));
  MEMLINK_CLIENT_TRY(Run(pipeline));
  std::map<std::string, Item> items;
  for (size_t i = 0; i < keys.size(); ++i) {
    // Moved out, so that the reply is freed as soon as it is copied.
    std::optional<Item> item = Pending(std::move(gets[i])).result().value();
    if (item) items.emplace(keys[i], std::move(*item));
  }
  return items;
}

Result<MergedPage> Client::Merge(const std::vector<std::string>& keys, uint64_t count,
                                 std::string_view cursor, const Query& query, bool unique) {
  MEMLINK_CLIENT_TRY(impl_->router);
  return MergeShards(*impl_->router.value(), impl_->use_slaves,
                     {keys, count, cursor, query, unique});
}

Pager Client::Pages(std::string_view key, const Query& query, uint64_t size) {
  return {Client(std::make_unique<Impl>(*impl_)), key, query, size};
}

// It is a scan that takes one step on each master, and so follows moves and failovers as scans do.
Result<uint64_t> Client::Rmprefix(std::string_view prefix, KeySpace space) {
  MEMLINK_CLIENT_TRY(impl_->router);
  uint64_t removed = 0;
  const auto make_call = [&](uint64_t /*cursor*/) {
    return detail::MakeCall("rmprefix", {}, {std::string(prefix), WordFor(space)});
  };
  const auto count = [&](const Call& call) -> Result<KeyPage> {
    const Result<uint64_t> more = ValueOf<uint64_t>(call);
    MEMLINK_CLIENT_TRY(more);
    removed += more.value();
    return KeyPage();
  };
  const Result<std::unique_ptr<KeyScan>> scan = impl_->router.value()->Scan({make_call, count});
  MEMLINK_CLIENT_TRY(scan);
  const Result<std::vector<std::string>> end = scan.value()->Next();
  MEMLINK_CLIENT_TRY(end);
  return removed;
}

KeyPager Client::Keys(std::string_view prefix) {
  return {WithoutSlaves(), KeySpace::kLists, prefix};
}

KeyPager Client::ItemKeys(std::string_view prefix) {
  return {WithoutSlaves(), KeySpace::kItems, prefix};
}

Client Client::WithoutSlaves() {
  return Client(std::make_unique<Impl>(Impl{impl_->router, false}));
}

Client Client::Server(std::string_view address) {
  if (!impl_->router.ok()) return WithoutSlaves();
  return Client(
      std::make_unique<Impl>(Impl{MakeServerRouter(address, impl_->router.value()->pool())}));
}

Result<std::vector<std::string>> Client::Masters() {
  MEMLINK_CLIENT_TRY(impl_->router);
  return impl_->router.value()->Masters();
}

Result<std::string> Client::MasterOf(std::string_view key) {
  MEMLINK_CLIENT_TRY(impl_->router);
  MEMLINK_CLIENT_TRY(CheckKey(key));
  return impl_->router.value()->MasterOf(key);
}

int Client::BucketOf(std::string_view key) { return memlink::BucketOf(SubjectOfItem(key)); }

struct __attribute__((visibility("hidden"))) KeyPager::Impl {
  Client client;
  ScanSteps steps;
  std::unique_ptr<KeyScan> scan = nullptr;
};

KeyPager::KeyPager(Client client, KeySpace space, std::string_view prefix)
    : impl_(new Impl{std::move(client), StepsToShow(space, prefix)}) {}
KeyPager::KeyPager(KeyPager&& other) noexcept = default;
KeyPager& KeyPager::operator=(KeyPager&& other) noexcept = default;
KeyPager::~KeyPager() = default;

Result<std::vector<std::string>> KeyPager::Next() {
  if (!impl_->scan) {
    const Result<std::shared_ptr<Router>>& router = impl_->client.impl_->router;
    MEMLINK_CLIENT_TRY(router);
    Result<std::unique_ptr<KeyScan>> scan = router.value()->Scan(impl_->steps);
    MEMLINK_CLIENT_TRY(scan);
    impl_->scan = std::move(scan).value();
  }
  return impl_->scan->Next();
}

}  // namespace memlink::client
