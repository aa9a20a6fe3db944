// A lane's thread that lets requests gather.
#include "engine/base/lane.h"

#include <gtest/gtest.h>

#include <future>

#include "engine/store/list_commands.h"

namespace memlink {
namespace {

class IdleRequest final : public Request {
 public:
  ReplySink& sink() override { return no_reply_; }
  void OnFinished() override {}

 private:
  NoReply no_reply_;
};

// Returns the size of the batch that follows a Gather, during which `added` requests come.
size_t BatchAfterGather(size_t wanted, std::chrono::nanoseconds limit, int added) {
  IdleRequest request;
  std::promise<void> gathers;
  std::promise<size_t> next_batch;
  int batches = 0;
  std::optional<Lane> lane;
  lane.emplace("test", 1, 100, Lane::Work::kBrief, [&](Lane::Requests requests) {
    if (requests.empty()) return;
    if (++batches == 2) return next_batch.set_value(requests.size());
    gathers.set_value();
    lane->Gather(wanted, limit);
  });
  EXPECT_TRUE(lane->Add(request));
  gathers.get_future().wait();
  for (int i = 0; i < added; ++i) EXPECT_TRUE(lane->Add(request));
  const size_t size = next_batch.get_future().get();
  lane->Stop();
  return size;
}

TEST(LaneThreads, GatheringEndsWithTheLastRequestThatIsWanted) {
  EXPECT_EQ(BatchAfterGather(50, std::chrono::hours(1), 50), 50U);
}

TEST(LaneThreads, GatheringEndsAtItsLimitIfTooFewCome) {
  EXPECT_EQ(BatchAfterGather(50, std::chrono::milliseconds(1), 1), 1U);
}

}  // namespace
}  // namespace memlink
