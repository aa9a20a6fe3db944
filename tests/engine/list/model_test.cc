// Seeded random operations on a list, held against a plain vector. Allocations and commits fail at
// random, while compaction, index building, snapshots and copies go on in between.
#include <gtest/gtest.h>

#include <algorithm>
#include <optional>

#include "base/guarded.h"
#include "engine/list/list_builder.h"
#include "engine/list/list_copy.h"
#include "engine/list/list_prefetcher.h"
#include "tests/support/list_fixture.h"
#include "tests/support/scarce_memory.h"

namespace memlink {
namespace {

struct ListKind {
  const char* options;
  int block_elements;
  uint64_t distinct_values;
  size_t usual_size;
  bool values_are_alike = false;  // Nearly all have one size, or are integers that lie close.
};

void PrintTo(const ListKind& kind, std::ostream* out) {
  *out << kind.options << ", blocks of " << kind.block_elements << ", " << kind.distinct_values
       << " values";
}

class Model {
 public:
  explicit Model(const Schema& schema) : schema_(schema), options_(schema.options()) {}

  std::vector<Row> rows;

  size_t Find(const std::string& value, const RandomFilter* condition = nullptr) const {
    return std::find_if(rows.begin(), rows.end(),
                        [&](const Row& row) {
                          return row.first == value &&
                                 (condition == nullptr || condition->Passes(row.second));
                        }) -
           rows.begin();
  }
  size_t LowerBound(const std::string& value, uint64_t mask = 0) const {
    return std::count_if(rows.begin(), rows.end(), [&](const Row& row) {
      for (const int8_t place : std::span(options_.order.data(), options_.order_count)) {
        const Schema::Field& field = schema_.fields()[std::abs(place) - 1];
        const int64_t own = NumberOf(field, row.second >> field.shift & field.max());
        const int64_t other = NumberOf(field, mask >> field.shift & field.max());
        if (own != other) return (own < other) == (place > 0);
      }
      if (options_.queue) return true;
      return options_.valuelen == 0 ? IntegerValue::Decode(row.first) < IntegerValue::Decode(value)
                                    : row.first < value;
    });
  }
  size_t IndexOf(uint64_t position) const {
    size_t index = 0;
    for (; position != 0 && index < rows.size(); ++index) position -= 1 - (rows[index].second & 1);
    return index;
  }
  void Put(size_t index, const Row& row) {
    if (options_.is_ordered()) index = LowerBound(row.first, row.second);
    rows.insert(rows.begin() + static_cast<ptrdiff_t>(index), row);
  }
  // An element whose place in the order stays keeps its place among its ties too.
  void SetMask(size_t index, uint64_t mask) {
    const Row old = rows[index];
    rows[index].second = mask;
    if (schema_.OrderKey(mask) == schema_.OrderKey(old.second)) return;
    Erase(index);
    Put(index, {old.first, mask});
  }
  // For a queue with the fields t:2 first.
  std::vector<Row> Claim(const Command& claim) {
    std::vector<Row> taken;
    for (size_t i = 0; i < rows.size() && taken.size() < claim.count;) {
      const uint64_t mask = rows[i].second;
      const uint64_t deliveries = mask >> 45 & 3;
      if ((mask >> 1 & ((uint64_t{1} << 44) - 1)) > claim.now_ms) break;
      if ((mask & 1) != 0 || (options_.attempts != 0 && deliveries >= options_.attempts)) {
        rows[i++].second |= 1;
        continue;
      }
      taken.emplace_back(rows[i].first, (mask >> 47 << 47) | (claim.now_ms + claim.lease_ms) << 1 |
                                            std::min<uint64_t>(deliveries + 1, 3) << 45);
      SetMask(i, taken.back().second);
    }
    return taken;
  }
  void Erase(size_t index) { rows.erase(rows.begin() + static_cast<ptrdiff_t>(index)); }

  Code CheckInsert(const std::vector<Row>& more) const {
    for (size_t i = 0; options_.unique && i < more.size(); ++i) {
      if (Find(more[i].first) != rows.size()) return Code::kExists;
      for (size_t j = 0; j < i; ++j) {
        if (more[j].first == more[i].first) return Code::kExists;
      }
    }
    const bool overflows =
        options_.max != 0 && !more.empty() && rows.size() + more.size() > options_.max;
    return options_.drop == Drop::kNone && overflows ? Code::kFull : Code::kOk;
  }
  void Insert(const std::vector<Row>& more, uint64_t position) {
    size_t index = IndexOf(position);
    for (const Row& row : more) Put(index++, row);
    while (options_.max != 0 && rows.size() > options_.max)
      Erase(options_.drop == Drop::kHead ? 0 : rows.size() - 1);
  }

  // The rows among [from, to) that pass.
  std::vector<Row> Passing(const RandomFilter& filter, size_t from, size_t to,
                           bool backwards) const {
    std::vector<Row> passing;
    for (size_t i = from; i < to; ++i) {
      if (filter.Passes(rows[i].second)) passing.push_back(rows[i]);
    }
    if (backwards) std::reverse(passing.begin(), passing.end());
    return passing;
  }

 private:
  const Schema& schema_;
  ListOptions options_;
};

std::vector<Row> Slice(std::vector<Row> rows, size_t from, size_t count) {
  rows.erase(rows.begin(), rows.begin() + static_cast<ptrdiff_t>(std::min(from, rows.size())));
  rows.resize(std::min(count, rows.size()));
  return rows;
}

// Rebuilds a list from a snapshot, with blocks of another size.
class SnapshotCopy final : public BlockSink {
 public:
  SnapshotCopy(const ListOptions& options, int block_elements, Pool& pool,
               std::vector<Row> expected)
      : schema_(options, block_elements, &pool), expected_(std::move(expected)) {}

  void Save(uint32_t ordinal, const Block& block) noexcept override {
    Block::ExportRoom room;
    EXPECT_TRUE(builder_.Add(ordinal, block.Export(room)));
  }
  void Verify() {
    ASSERT_TRUE(builder_.Finish());
    list_.sequence().CheckInvariants();
    ASSERT_EQ(RowsOf(list_), expected_);
  }

 private:
  Schema schema_;
  List list_{&schema_};
  ListBuilder builder_{list_.sequence()};
  std::vector<Row> expected_;
};

// Copies a list into a format with a new field or a wider one, and perhaps with a cap.
class AlteredCopy {
 public:
  AlteredCopy(Sequence& source, Random& random, std::pmr::memory_resource* memory)
      : from_(source.schema()),
        schema_(Altered(source, random), random.OneIn(2) ? 5 : 512, memory),
        copy_(source, list_.sequence(), random.OneIn(2)) {}

  ListCopy& copy() { return copy_; }
  void Verify(std::vector<Row> expected) {
    const ListOptions& options = schema_.options();
    if (options.max != 0 && options.drop == Drop::kHead && expected.size() > options.max)
      expected.erase(expected.begin(), expected.end() - static_cast<ptrdiff_t>(options.max));
    if (options.max != 0) expected.resize(std::min(expected.size(), options.max));
    for (Row& row : expected) {
      uint64_t mask = row.second & kTagBit;
      for (size_t i = 0; i < from_.fields().size(); ++i) {
        const Schema::Field& old = from_.fields()[i];
        const Schema::Field& field = schema_.fields()[i];
        mask |= (NumberOf(old, row.second >> old.shift & old.max()) & field.max()) << field.shift;
      }
      row.second = mask;
    }
    list_.sequence().CheckInvariants();
    ASSERT_EQ(RowsOf(list_), expected);
  }

 private:
  static ListOptions Altered(const Sequence& source, Random& random) {
    ListOptions options = source.schema().options();
    if (source.schema().mask_bits() >> 56 == 0) {
      const bool widens =
          options.field_count != 0 && options.fields[0].kind() != FieldFormat::kTime;
      options.fields[widens ? 0 : options.field_count++].code += 7;
    }
    options.max = random.OneIn(2) ? 0 : 1 + random.Below(source.size() + 5);
    options.drop = random.OneIn(2) ? Drop::kHead : Drop::kTail;
    return options;
  }

  const Schema& from_;
  Schema schema_;
  List list_{&schema_};
  ListCopy copy_;
};

class Exercise {
 public:
  Exercise(const ListKind& kind, uint64_t seed, Pool& pool)
      : kind_(kind),
        random_(seed),
        pool_(pool),
        memory_(&pool),
        schema_(OptionsOf(kind.options), kind.block_elements, &memory_),
        model_(schema_) {}

  void Run(int steps) {
    for (int step = 0; step < steps && !testing::Test::HasFailure(); ++step) {
      // The list swells and drains, so that its tree grows and collapses.
      const size_t wanted_size = step % 2000 < 1500 ? kind_.usual_size : 0;
      if (model_.rows.size() < wanted_size && random_.OneIn(2)) Insert();
      if (model_.rows.size() > wanted_size) Pop(1 + kind_.usual_size / 100);
      Write();
      if (schema_.options().queue && step % 8 == 0) Claim();
      Read();
      if (step % 4 == 0) PrefetchAhead();
      Tend();
      Copy();
      if (step % 64 != 0) continue;
      list_.sequence().CheckInvariants();
      ASSERT_EQ(RowsOf(list_), model_.rows) << "at step " << step;
    }
  }

 private:
  bool IsAlike(Random& random) const { return kind_.values_are_alike && !random.OneIn(2000); }
  std::string NewValue() {
    Random random(random_.Below(kind_.distinct_values));
    if (schema_.is_integer()) {
      // Close ones lie around a number at which their size changes, or at which they wrap around.
      const uint64_t close = (uint64_t{1} << 32) * (kind_.block_elements % 2) +
                             random.Below(kind_.distinct_values) - kind_.distinct_values / 2;
      return std::string(
          IntegerValue(IsAlike(random) ? close : random.Next() >> random.Below(64)).view());
    }
    size_t longest = schema_.options().valuelen;
    if (schema_.options().has_long_values()) longest = (longest >> random.Below(12)) + 1;
    longest = std::min<size_t>(longest, schema_.options().valuelen);
    return random.Bytes(IsAlike(random) ? longest : 1 + random.Below(longest));
  }
  std::string SomeValue() {
    return model_.rows.empty() || random_.OneIn(8)
               ? NewValue()
               : model_.rows[random_.Below(model_.rows.size())].first;
  }
  uint64_t SomePosition() {
    const uint64_t visible = list_.sequence().visible();
    const uint64_t choices[] = {0,
                                kEndPosition,
                                visible,
                                visible - 1,
                                random_.Below(visible + 2),
                                random_.Below(visible + 2)};
    return choices[random_.Below(std::size(choices))];
  }

  // Runs an operation as the store does. Returns whether it succeeded; else it must have had no
  // effect, which later comparisons show.
  bool Try(Code expected, FunctionRef<Status(Budget&, Commit)> operation) {
    const bool starve = random_.OneIn(10);
    const bool refuse = random_.OneIn(20);
    bool committed = false;
    const auto commit = [&] {
      committed = !refuse;
      return Status(refuse ? Code::kDisk : Code::kOk);
    };
    if (starve) memory_.FailAfter(static_cast<int64_t>(random_.Below(4)));
    const Code code = Guarded([&] {
                        for (;;) {
                          Budget budget(INT64_MAX, /*scan_for_values=*/random_.OneIn(2));
                          Status status = operation(budget, commit);
                          if (status.code() != Code::kNeedsIndex) return status;
                          for (int i = 0; i < 20; ++i) list_.sequence().BuildIndexStep();
                        }
                      }).code();
    memory_.Restore();
    EXPECT_TRUE(code == expected || (starve && code == Code::kNoMemory) ||
                (refuse && code == Code::kDisk))
        << static_cast<int>(code) << " for " << static_cast<int>(expected);
    EXPECT_TRUE(!committed || code == Code::kOk);
    return code == Code::kOk;
  }

  void Insert() {
    std::vector<Row> rows(random_.OneIn(3) ? random_.Below(3 + kind_.usual_size / 25) : 1);
    std::vector<Element> elements;
    for (Row& row : rows) {
      row = {NewValue(), RandomMask(random_, schema_) | (random_.OneIn(4) ? kTagBit : 0)};
      elements.push_back({row.first, row.second});
    }
    const uint64_t position = SomePosition();
    if (Try(model_.CheckInsert(rows),
            [&](Budget& b, Commit c) { return list_.Insert(elements, position, b, c); })) {
      model_.Insert(rows, position);
    }
  }

  void Pop(uint64_t most) {
    const bool tail = random_.OneIn(2);
    const uint64_t count = random_.Below(most + 1);
    RowCollector popped;
    if (!Try(Code::kOk, [&](Budget& b, Commit c) { return list_.Pop(tail, count, popped, b, c); }))
      return;
    std::vector<Row> expected;
    if (tail) std::reverse(model_.rows.begin(), model_.rows.end());
    std::erase_if(model_.rows, [&](const Row& row) {
      if ((row.second & 1) != 0 || expected.size() == count) return false;
      expected.push_back(row);
      return true;
    });
    if (tail) std::reverse(model_.rows.begin(), model_.rows.end());
    EXPECT_EQ(popped.rows, expected);
  }

  void Claim() {
    Command claim;
    claim.now_ms = random_.Below(4);
    claim.lease_ms = 1 + random_.Below(2);
    claim.count = random_.Below(random_.OneIn(4) ? 60 : 3);
    RowCollector page;
    uint64_t taken = 0;
    if (!Try(Code::kOk, [&](Budget& b, Commit c) { return list_.Claim(claim, page, taken, b, c); }))
      return;
    EXPECT_EQ(page.rows, model_.Claim(claim));
    EXPECT_EQ(taken, page.rows.size());
    if (!random_.OneIn(5) ||
        !Try(Code::kOk, [&](Budget& b, Commit c) { return list_.Rewind(2, b, c); })) {
      return;
    }
    for (Row& row : model_.rows)
      row.second -= std::min<uint64_t>(schema_.OrderKey(row.second), 2) << 1;
  }

  void RemoveAll() {
    const RandomFilter filter(random_, schema_, Selection::kAll);
    uint64_t removed = 0;
    if (Try(Code::kOk,
            [&](Budget& b, Commit c) { return list_.RemoveAll(filter.filter(), removed, b, c); })) {
      EXPECT_EQ(removed, std::erase_if(model_.rows,
                                       [&](const Row& row) { return filter.Passes(row.second); }));
    }
  }

  void Write() {
    if (random_.OneIn(400)) return RemoveAll();
    const std::string value = SomeValue();
    const RandomFilter filter(random_, schema_, Selection::kAll);
    const Filter* condition = random_.OneIn(4) ? &filter.filter() : nullptr;
    const size_t index = model_.Find(value, condition != nullptr ? &filter : nullptr);
    const Code found = index < model_.rows.size()                ? Code::kOk
                       : model_.Find(value) < model_.rows.size() ? Code::kNoMatch
                                                                 : Code::kNoValue;
    const uint64_t choice = random_.Below(5);
    if (choice == 0) return Insert();
    if (choice == 1) {
      if (Try(found, [&](Budget& b, Commit c) { return list_.Remove(value, b, c, condition); }))
        model_.Erase(index);
    } else if (choice == 2) {
      const uint64_t given = random_.OneIn(2) ? kTagBit : schema_.mask_bits();
      const MaskChange change{(RandomMask(random_, schema_) | random_.Below(2)) & given, given};
      if (Try(found, [&](Budget& b, Commit c) {
            return list_.ChangeMask(value, change, b, c, condition);
          })) {
        model_.SetMask(index, (model_.rows[index].second & ~given) | change.bits);
      }
    } else {
      const uint64_t position = SomePosition();
      const Code expected = schema_.is_ordered() ? Code::kBadArgument : found;
      if (!Try(expected,
               [&](Budget& b, Commit c) { return list_.Move(value, position, b, c, condition); }))
        return;
      const Row row = model_.rows[index];
      model_.Erase(index);
      model_.Put(model_.IndexOf(position), row);
    }
  }

  void Read() {
    const RandomFilter random_filter(random_, schema_, static_cast<Selection>(random_.Below(3)));
    SCOPED_TRACE(random_filter.text());
    const Filter& filter = random_filter.filter();
    const bool backwards = random_.OneIn(2);
    const size_t size = model_.rows.size();
    const uint64_t count = random_.Below(random_.OneIn(10) ? 400 : 12);
    RowCollector page;
    uint64_t number = 0;
    if (random_.OneIn(2)) {
      const std::vector<Row> passing = model_.Passing(random_filter, 0, size, backwards);
      const uint64_t from = random_.Below(passing.size() + 3);
      Budget budget;
      EXPECT_TRUE(list_.Count(filter, number, budget).ok());
      EXPECT_TRUE(list_.Range(filter, backwards, from, count, page, budget).ok());
      EXPECT_EQ(number, passing.size());
      EXPECT_EQ(page.rows, Slice(passing, from, count));
      return;
    }
    const std::string value = SomeValue();
    const bool found = model_.Find(value) < size;
    const size_t index = schema_.options().sorted ? model_.LowerBound(value) : model_.Find(value);
    const std::vector<Row> before = model_.Passing(random_filter, 0, index, true);
    const std::vector<Row> after =
        model_.Passing(random_filter, index + (found ? 1 : 0), size, false);
    const Code expected = found || schema_.options().sorted ? Code::kOk : Code::kNoValue;
    if (Try(expected,
            [&](Budget& b, Commit) { return list_.Rank(value, filter, backwards, number, b); })) {
      EXPECT_EQ(number, (backwards ? after : before).size());
    }
    if (Try(expected, [&](Budget& b, Commit) {
          return list_.Next(value, filter, backwards, count, page, b);
        })) {
      EXPECT_EQ(page.rows, Slice(backwards ? before : after, 0, count));
    }
  }

  // Nothing shows of it but under the sanitizers.
  void PrefetchAhead() {
    if (list_.sequence().tree() == nullptr) return;
    ListPrefetcher prefetcher(list_.sequence());
    std::array<std::string, ListPrefetcher::kMaxPrefetchHints> values;
    for (std::string& value : std::span(values).first(random_.Below(values.size() + 1))) {
      prefetcher.ExpectValue(value = SomeValue(), random_.OneIn(2));
      if (schema_.options().order_count != 0)
        prefetcher.ExpectOrdered({value, RandomMask(random_, schema_)});
      if (random_.OneIn(2)) {
        prefetcher.ExpectInsert(SomePosition(), RandomMask(random_, schema_));
      } else {
        prefetcher.ExpectPage(static_cast<int>(random_.Below(schema_.column_count())),
                              SomePosition(), random_.OneIn(2),
                              random_.Next() >> random_.Below(64));
      }
    }
    prefetcher.Run();
  }

  void Tend() {
    Sequence& sequence = list_.sequence();
    Try(Code::kOk, [&](Budget&, Commit) {
      sequence.Tidy(0.5);
      if (sequence.WantsCompaction(0.5) || random_.OneIn(300)) sequence.BeginCompaction();
      if (random_.OneIn(3)) sequence.CompactStep(1 + static_cast<int>(random_.Below(8)));
      if (sequence.tree() != nullptr && random_.OneIn(200)) sequence.RebuildTree();
      BlockId next = random_.OneIn(2) ? random_.Below(50) : 0;
      if (random_.OneIn(10))
        sequence.RelocateStep([&](const void*, size_t) { return random_.OneIn(8); }, next, 20);
      return Status();
    });
    if (!snapshot_ && sequence.tree() != nullptr && random_.OneIn(50)) {
      snapshot_.emplace(schema_.options(), random_.OneIn(2) ? 5 : 512, pool_, model_.rows);
      sequence.BeginSnapshot(&*snapshot_);
    }
    if (snapshot_ && !sequence.SnapshotStep(static_cast<int>(random_.Below(3)))) {
      sequence.EndSnapshot();
      snapshot_->Verify();
      snapshot_.reset();
    }
  }

  // A write that met no memory may have spoilt it, which the next step then says.
  void Copy() {
    if (altered_ && !altered_->copy().is_current()) altered_.reset();
    if (!altered_ && !random_.OneIn(30)) return;
    if (!altered_) altered_.emplace(list_.sequence(), random_, &memory_);
    const Status status = Guarded([&] {
      for (uint64_t steps = 1 + random_.Below(20); steps != 0; --steps) {
        if (altered_->copy().Step()) continue;
        altered_->Verify(model_.rows);
        return Status(random_.OneIn(10) ? Code::kAgain : Code::kOk);
      }
      return Status();
    });
    if (!status.ok()) altered_.reset();
  }

  const ListKind kind_;
  Random random_;
  Pool& pool_;
  ScarceMemory memory_;
  const Schema schema_;
  Model model_;
  std::optional<SnapshotCopy> snapshot_;
  List list_{&schema_};
  std::optional<AlteredCopy> altered_;
};

class ListModel : public testing::TestWithParam<ListKind> {};

TEST_P(ListModel, RandomOperationsAgreeWithAVectorAndLeakNothing) {
  for (uint64_t seed = 1; seed <= FromEnvironment("MEMLINK_TEST_SEEDS", 1); ++seed) {
    SCOPED_TRACE(fmt::format("seed {}", seed));
    Pool pool;
    Exercise(GetParam(), seed, pool).Run(3000);
    ASSERT_EQ(pool.used_bytes(), 0U);
  }
}

constexpr uint64_t kMany = 1'000'000;

INSTANTIATE_TEST_SUITE_P(
    EveryKind, ListModel,
    testing::Values(
        ListKind{"12 4", 512, kMany, 2500, true}, ListKind{"12 4:3:1", 1, kMany, 1500, true},
        ListKind{"3 2:1", 2, 5, 1500}, ListKind{"1 0", 3, 1, 1500},
        ListKind{"20 6:9", 4, 150, 1000}, ListKind{"255 32:31", 512, kMany, 400},
        ListKind{"1 0", 65535, 200, 3000},
        ListKind{"9 1:1:1:1:1:1:1:1:1:1:1:1:1:1:1", 70, kMany, 800},
        ListKind{"0 7:20", 16, 400, 600}, ListKind{"8 4 unique", 4, 20'000, 800},
        ListKind{"0 3 unique", 512, kMany, 2500}, ListKind{"40 5 sorted", 3, 20'000, 800},
        ListKind{"0 4:4 sorted", 100, kMany, 1500}, ListKind{"6 2 max=50", 4, 80, 100},
        ListKind{"6 2 unique max=300 drop=head", 8, 5000, 500},
        ListKind{"0 0 sorted max=20 drop=head", 512, 1000, 40}, ListKind{"12 4", 512, 30, 10},
        ListKind{"2 s3:s9", 3, 7, 600}, ListKind{"12 s20:3 order=-1", 1, kMany, 1300, true},
        ListKind{"9 1:t:s2 order=-1,3,-2", 5, kMany, 800},
        ListKind{"0 s63 order=1", 512, kMany, 1500},
        ListKind{"0 2:4 order=2 max=200 drop=none", 3, 5000, 300},
        ListKind{"6 3:t:4 order=2", 512, kMany, 2500, true},
        ListKind{"0 t:4 order=-1", 41, kMany, 1500, true},
        ListKind{"40 7:24 order=-2", 9, kMany, 900},
        ListKind{"3000 s30 order=1 unique", 512, 5000, 200}, ListKind{"32768 4", 512, 300, 150},
        ListKind{"3000 3 sorted", 6, 5000, 200}, ListKind{"2 t:2 queue attempts=2", 3, 4, 700},
        ListKind{"5000 t:2:s3 queue unique max=150", 512, 3000, 200},
        ListKind{"0 4 sorted", 41, kMany, 1200, true}, ListKind{"0 4", 65535, 2, 3000, true},
        ListKind{"0 12", 65535, uint64_t{1} << 32, 1500, true},
        ListKind{"0 4", 30, 5000, 800, true},
        ListKind{"0 t:2 queue attempts=2", 7, 900, 300, true}));

}  // namespace
}  // namespace memlink
