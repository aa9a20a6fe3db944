// The key-value cache, under a clock that the tests move.
#include "engine/cache/cache.h"

#include <gtest/gtest.h>

#include <map>
#include <random>
#include <thread>

#include "engine/cache/item_commands.h"
#include "tests/support/random.h"

namespace memlink {
namespace {

using abi::Result;
using abi::StoreOperation;

std::atomic<uint32_t> now;

class CacheTest : public testing::Test {
 protected:
  void Open(size_t limit_bytes, bool eviction = true, double factor = 1.25,
            bool preallocate = false) {
    now = 10;
    limit_bytes_ = limit_bytes;
    cache_ = std::make_unique<Cache>(
        Cache::Options{
            {&limit_bytes_, 48, factor, preallocate}, 4 << 20, eviction, KeyHasher(), &namespaces_},
        clock_);
  }
  // Makes a namespace of each prefix, in their order, and recounts. They get ids from 1.
  void Install(const std::vector<std::string>& prefixes, uint64_t cache_size = kNoQuota) {
    NamespaceFile file;
    for (const std::string& prefix : prefixes) {
      file.namespaces.emplace_back().prefix = prefix;
      file.namespaces.back().cache_size = cache_size;
    }
    ASSERT_TRUE(namespaces_.Install(std::move(file)).ok());
    for (uint64_t cursor = 0; (cursor = cache_->Recount({cursor, 100, ""})) != 0;) {
    }
    namespaces_.NoteRecounted(namespaces_.version());
  }
  Result Run(ItemCommand::Op op, const std::string& key, ItemCommand command = {}) {
    command.op = op;
    command.key = key;
    ItemOutcome outcome;
    RunItemCommand(*cache_, command, nullptr, outcome);
    return outcome.result;
  }
  // `expires` is by the tests' clock.
  Result Put(const std::string& key, const std::string& value, uint32_t expires = 0,
             StoreOperation operation = StoreOperation::kSet) {
    ItemCommand command;
    command.mode = operation;
    command.value = value;
    command.value_size = value.size();
    if (expires != 0) command.exptime = expires > now ? int64_t{expires} - now : -1;
    return Run(ItemCommand::Op::kStore, key, command);
  }
  // Reads these keys in turn, stores those that miss, and returns how many hit.
  int ReadThrough(const std::string& prefix, int count, size_t value_size) {
    int hits = 0;
    for (int i = 0; i < count; ++i) {
      const std::string key = prefix + std::to_string(i);
      if (Get(key)) {
        ++hits;
      } else {
        EXPECT_EQ(Put(key, std::string(value_size, 'v')), Result::kSuccess);
      }
    }
    return hits;
  }
  std::optional<std::string> Get(const std::string& key) {
    Item* item = cache_->Get(key);
    if (item == nullptr) return std::nullopt;
    std::string value(item->value());
    cache_->Release(item);
    return value;
  }

  std::atomic<uint64_t> limit_bytes_;
  const LifetimeClock clock_{[] { return now.load(); }};
  Namespaces namespaces_;
  std::unique_ptr<Cache> cache_;
};

TEST_F(CacheTest, AFullCacheKeepsTheNewestItemsOfEveryNamespace) {
  Open(4 << 20);
  std::vector<std::string> prefixes;
  for (int i = 100; i < 400; ++i) prefixes.push_back(std::to_string(i));
  Install(prefixes);
  // Half of the items go to one namespace, and some to none.
  const auto key_of = [](int i) {
    return std::to_string(i % 2 == 0 ? 100 : 100 + i / 2 % 330) + std::to_string(1'000'000 + i);
  };
  constexpr int kStores = 100'000;
  for (int i = 0; i < kStores; ++i)
    ASSERT_EQ(Put(key_of(i), std::string(100, 'v')), Result::kSuccess);
  const auto kept = static_cast<int>(cache_->item_count());
  ASSERT_LT(kept, kStores / 4);
  int among_newest = 0;
  for (int i = kStores - kept; i < kStores; ++i) among_newest += Get(key_of(i)) ? 1 : 0;
  EXPECT_GT(among_newest, kept * 95 / 100);
}

TEST_F(CacheTest, AScanInANamespaceSparesItsOwnHotItemsOfAnotherSize) {
  Open(64 << 20);
  Install({"a"}, 1 << 20);
  for (int round = 0; round < 4; ++round) ReadThrough("a-hot", 1000, 100);
  // A full namespace finds out which of its items are read.
  for (int round = 0; round < 4; ++round) {
    ReadThrough("a-small" + std::to_string(round), 3000, 100);
    ReadThrough("a-hot", 1000, 100);
  }
  ReadThrough("a-scan", 20'000, 1000);
  EXPECT_EQ(ReadThrough("a-hot", 1000, 100), 1000);
  EXPECT_LE(namespaces_.Of(1, Namespaces::kItemBytes), 1 << 20);
  EXPECT_GT(namespaces_.Of(1, Namespaces::kItemBytes), (1 << 20) - 2000);
}

TEST_F(CacheTest, NamespacesCountTheirItemsThroughEvictionsMovedPagesAndRecounts) {
  Open(6 << 20);
  std::mt19937 random(1);
  const std::vector<std::vector<std::string>> files = {{"a", "b"}, {"a", "a1", "c"}, {}, {"b2"}};
  for (const auto& prefixes : files) {
    Install(prefixes, 3 << 20);
    const size_t value_size = 50 + random() % 2000;
    for (int i = 0; i < 20'000; ++i) {
      const std::string key = "abc"[random() % 3] + std::to_string(random() % 10'000);
      i % 10 == 0 ? Run(ItemCommand::Op::kRemove, key) : Put(key, std::string(value_size, 'v'));
    }
    std::map<NamespaceId, std::pair<uint64_t, uint64_t>> counted;
    for (int slab_class = 1; slab_class <= cache_->slabs().last_class(); ++slab_class) {
      cache_->lru(slab_class).ForEach(/*newest_first=*/true, [&](const Item& item) {
        auto& [items, bytes] = counted[namespaces_.QuotaOf(item.key()).id];
        ++items;
        bytes += cache_->slabs().BytesOf(item);
        return true;
      });
    }
    for (NamespaceId id = 1; id < 10; ++id) {
      EXPECT_EQ(counted[id], std::pair(namespaces_.Of(id, Namespaces::kItems),
                                       namespaces_.Of(id, Namespaces::kItemBytes)));
    }
  }
  EXPECT_GT(cache_->counters().Of(Tally::kPagesMoved, 0), 0);
}

TEST_F(CacheTest, AnItemDiesAtItsTimeAndAppendKeepsThatTime) {
  Open(1 << 20);
  ASSERT_EQ(Put("a", "1", 15), Result::kSuccess);
  ASSERT_EQ(Put("a", "2", 0, StoreOperation::kAppend), Result::kSuccess);
  now = 14;
  EXPECT_EQ(Get("a"), "12");
  now = 15;
  EXPECT_EQ(Get("a"), std::nullopt);
  EXPECT_EQ(Put("a", "3", 0, StoreOperation::kAdd), Result::kSuccess);
}

TEST_F(CacheTest, ADelayedFlushTakesAllThatWasStoredBeforeItsTime) {
  Open(1 << 20);
  Put("before", "x");
  ASSERT_TRUE(cache_->Flush(20).ok());
  Put("between", "x");
  now = 19;
  EXPECT_EQ(Get("before"), "x");
  now = 20;
  Put("after", "x");
  EXPECT_EQ(Get("before"), std::nullopt);
  EXPECT_EQ(Get("between"), std::nullopt);
  EXPECT_EQ(Get("after"), "x");
}

TEST_F(CacheTest, EvictsTheOldestUnreadItemsAndStaysWithinItsSize) {
  Open(2 << 20);
  const std::string value(1000, 'v');
  Put("hot", value);
  for (int i = 0; i < 10'000; ++i) {
    ASSERT_EQ(Put(std::to_string(i), value), Result::kSuccess);
    ASSERT_EQ(Get("hot"), value);
  }
  EXPECT_EQ(cache_->slabs().total_bytes(), 2U << 20);
  EXPECT_EQ(Get("8000"), std::nullopt);
  for (int i = 8500; i < 10'000; ++i) ASSERT_EQ(Get(std::to_string(i)), value);
}

TEST_F(CacheTest, AFullCacheFindsRoomForNewSizesWithinItsSize) {
  for (const bool preallocate : {false, true}) {
    Open(8 << 20, true, 1.25, preallocate);
    for (int i = 0; i < 20'000; ++i) Put(std::to_string(i), std::string(500, 'v'));
    for (const size_t size : {10, 30'000, 3'000'000, 700'000, 100'000}) {
      ASSERT_EQ(Put("new", std::string(size, 'n')), Result::kSuccess) << size;
      EXPECT_EQ(Get("new"), std::string(size, 'n'));
      EXPECT_LE(cache_->slabs().total_bytes(), 8U << 20);
    }
  }
}

TEST_F(CacheTest, AScanOfAnySizeLeavesTheItemsThatAreInUse) {
  for (const size_t scan_bytes : {100, 3000}) {
    Open(16 << 20);
    for (int pass = 0; pass < 3; ++pass) ReadThrough("hot", 40'000, 100);
    ReadThrough("scan", static_cast<int>((80 << 20) / (scan_bytes + 100)), scan_bytes);
    EXPECT_GT(ReadThrough("hot", 40'000, 100), 39'900) << scan_bytes;
  }
}

TEST_F(CacheTest, MemoryFollowsTheItemsThatAreInUseToTheirNewSize) {
  Open(16 << 20);
  for (int pass = 0; pass < 4; ++pass) ReadThrough("small", 80'000, 100);
  for (int pass = 0; pass < 4; ++pass) ReadThrough("large", 4000, 2800);
  EXPECT_EQ(ReadThrough("large", 4000, 2800), 4000);
}

TEST_F(CacheTest, MemoryMovesToANewSizeThatIsOnlyWritten) {
  Open(16 << 20);
  ReadThrough("small", 100'000, 100);
  ReadThrough("large", 10'000, 2800);
  EXPECT_GT(cache_->slabs().figures(cache_->slabs().ClassFor(2870)).pages, 12U);
}

TEST_F(CacheTest, ProtectedItemsThatHaveLongBeenIdleGiveWay) {
  Open(4 << 20);
  for (int pass = 0; pass < 3; ++pass) ReadThrough("old", 3000, 1000);
  now += 1000;
  ReadThrough("filler", 1000, 1000);
  ReadThrough("new", 3000, 1000);
  EXPECT_EQ(ReadThrough("new", 3000, 1000), 3000);
}

TEST_F(CacheTest, WithoutEvictionGapsAreGatheredIntoAPageForAnotherSize) {
  Open(4 << 20, /*eviction=*/false);
  int count = 0;
  while (Put(std::to_string(count), std::to_string(count)) == Result::kSuccess) ++count;
  ASSERT_EQ(Put("first", std::string(400'000, 'v')), Result::kSuccess);  // Any class gets one page.
  for (int i = 1; i < count; ++i) {
    if (i % 4 != 0) Run(ItemCommand::Op::kRemove, std::to_string(i));
  }
  for (int i = 0; i < 4; ++i)
    EXPECT_EQ(Put("large" + std::to_string(i), std::string(400'000, 'v')), Result::kSuccess);
  for (int i = 0; i < count; i += 4) ASSERT_EQ(Get(std::to_string(i)), std::to_string(i));
}

TEST_F(CacheTest, APageThatAReaderHoldsCostsNoFurtherPages) {
  Open(8 << 20);
  ReadThrough("k", 7000, 1000);
  std::vector<Item*> held;
  for (int i = 0; i < 7000; i += 100) held.push_back(cache_->Get("k" + std::to_string(i)));
  limit_bytes_ = 7 << 20;
  for (int i = 0; i < 50; ++i) cache_->Maintain();
  for (Item* item : held) cache_->Release(item);
  EXPECT_EQ(cache_->slabs().total_bytes(), 7U << 20);
}

TEST_F(CacheTest, WithoutEvictionItRefusesButStillReusesDeadItems) {
  Open(1 << 20, /*eviction=*/false);
  const std::string value(1000, 'v');
  int stored = 0;
  while (Put(std::to_string(stored), value, 20) == Result::kSuccess) ++stored;
  EXPECT_GT(stored, 800);
  EXPECT_EQ(Put("more", value), Result::kNoMemory);
  EXPECT_EQ(Get("0"), value);
  now = 20;
  EXPECT_EQ(Put("more", value), Result::kSuccess);
}

TEST_F(CacheTest, EverySizeUpToTheLimitHasAClassWhateverTheFactor) {
  for (const double factor : {1.01, 1.25, 16.0}) {
    Open(64 << 20, true, factor);
    EXPECT_LE(cache_->slabs().last_class(), 200);
    for (size_t size = 0; size < 4'000'000; size += size / 3 + 1) {
      ASSERT_EQ(Put("key", std::string(size, 's')), Result::kSuccess) << size;
      ASSERT_EQ(Get("key"), std::string(size, 's'));
    }
    EXPECT_EQ(Put("key", std::string(4 << 20, 's')), Result::kTooBig);
  }
}

using CacheThreads = CacheTest;

TEST_F(CacheThreads, NoIncrementOrAppendIsLost) {
  Open(64 << 20);
  Put("text", "");
  std::vector<std::jthread> threads(4);
  for (std::jthread& thread : threads) {
    thread = std::jthread([&] {
      for (int i = 0; i < 1000; ++i) {
        ItemCommand count;
        count.create_exptime = 0;
        count.initial = 1;
        EXPECT_EQ(Run(ItemCommand::Op::kCalculate, "counter", count), Result::kSuccess);
        EXPECT_EQ(Put("text", "x", 0, StoreOperation::kAppend), Result::kSuccess);
      }
    });
  }
  threads.clear();
  EXPECT_EQ(Get("counter"), "4000");
  EXPECT_EQ(Get("text"), std::string(4000, 'x'));
}

TEST_F(CacheThreads, NoChangeIsLostWhenEveryWriteGivesTheSameCasValue) {
  Open(8 << 20);
  std::vector<std::jthread> threads(4);
  for (std::jthread& thread : threads) {
    thread = std::jthread([&] {
      ItemCommand command;
      command.new_cas = 7;
      command.create_exptime = 0;
      command.initial = command.value_size = 1;
      command.mode = StoreOperation::kAppend;
      command.value = "x";
      command.invalidate = true;
      for (int i = 0; i < 2000; ++i) {
        EXPECT_EQ(Run(ItemCommand::Op::kCalculate, "counter", command), Result::kSuccess);
        EXPECT_EQ(Run(ItemCommand::Op::kStore, "text", command), Result::kSuccess);
        EXPECT_EQ(Run(ItemCommand::Op::kRemove, "text", command), Result::kSuccess);
      }
    });
  }
  threads.clear();
  EXPECT_EQ(Get("counter"), "8000");
  EXPECT_EQ(Get("text"), std::string(8000, 'x'));
}

TEST_F(CacheTest, AnExplicitCasValueMovesWithItsItemToAnotherPage) {
  Open(4 << 20, /*eviction=*/false);
  const std::string value(1001, 'v');
  ItemCommand command;
  command.value = value;
  command.value_size = value.size();
  for (command.new_cas = 1; command.new_cas <= 3000; ++command.new_cas)
    ASSERT_EQ(Run(ItemCommand::Op::kStore, std::to_string(command.new_cas), command),
              Result::kSuccess);
  for (int i = 1; i <= 3000; ++i) {
    if (i % 10 != 0) Run(ItemCommand::Op::kRemove, std::to_string(i));
  }
  for (int i = 0; i < 50; ++i)
    ASSERT_EQ(Put("other" + std::to_string(i), std::string(50'000, 'v')), Result::kSuccess);
  ASSERT_GT(cache_->counters().Of(Tally::kItemsRescued, 0), 0U);
  for (uint64_t cas = 10; cas <= 3000; cas += 10)
    EXPECT_EQ(Cache::Slot(*cache_, std::to_string(cas)).item()->cas(), cas);
}

TEST_F(CacheThreads, ValuesStayWholeUnderEvictionAndPageMoves) {
  Open(6 << 20);
  const auto value_of = [](uint64_t number) {
    constexpr size_t kSizes[] = {50, 5000, 5000, 40'000};
    return std::string(number % 500 == 0 ? 600'000 : kSizes[number % 4], static_cast<char>(number));
  };
  std::atomic<int> hits = 0;
  const auto work = [&](uint64_t seed) {
    Random random(seed);
    for (int i = 0; i < 4000; ++i) {
      const uint64_t number = random.Below(2000);
      const std::string key = std::to_string(number);
      if (random.OneIn(2)) Put(key, value_of(number));
      if (random.OneIn(10)) Run(ItemCommand::Op::kRemove, key);
      if (random.OneIn(2000)) Run(ItemCommand::Op::kFlush, "");
      const std::optional<std::string> value = Get(key);
      hits += value ? 1 : 0;
      ASSERT_TRUE(!value || value == value_of(number));
    }
  };
  std::vector<std::jthread> threads(4);
  for (size_t i = 0; i < threads.size(); ++i) threads[i] = std::jthread(work, i);
  threads.clear();
  EXPECT_GT(hits, 4000);
}

}  // namespace
}  // namespace memlink
