// A list whose every element follows from its position, and the jobs on it for MemLink and Redis.
#pragma once

#include <random>

#include "bench/load.h"
#include "bench/protocols.h"

namespace memlink::bench {

// A prime, whose multiples reach every position of a list once, in no useful order.
inline constexpr uint64_t kStride = 2'654'435'761;

enum class ListKind {
  kPlain,     // 12-byte values, and a 4-bit field with each value as likely as the others.
  kInteger,   // Numbers of 11 digits.
  kSorted,    // As kPlain, and kept in order.
  kVariable,  // Values of 12 to 28 bytes.
  kSkewed,    // As kPlain, but half the fields are 0, a quarter 1, and so on.
};

// Where the list is. Redis keeps no field, but for kSortedSet a further sorted set for each value.
enum class Home { kMemlink, kMemlinkByResp, kList, kSortedSet };

inline bool IsRedis(Home home) { return home == Home::kList || home == Home::kSortedSet; }

// Reads expect the list as Fill leaves it, and moves expect its values. It must outlive its jobs.
class Workload {
 public:
  static constexpr int kAnyField = -1;

  Workload(ListKind kind, uint64_t length, Home home, int port, std::string key = "b");

  // These two replace any list that is there. One inserts at the head, the other in large batches.
  void Fill();
  void FillQuickly();
  // The latter without a server: `run` gets the requests.
  void FillThrough(FunctionRef<void(std::string_view)> run);
  void FillFieldSets();
  // Removes from the tail what the inserts have added.
  void Trim();
  void BuildIndex();

  Job FirstPage();
  Job RandomPage();
  Job FilteredPage(int field);
  Job HeadInsert();
  Job RandomInsert();
  Job MoveToHead();

 private:
  // An element is known by a number, which for those of Fill ascends with the position.
  static uint64_t NumberAt(uint64_t position);
  int FieldOf(uint64_t number) const;
  std::string_view Value(uint64_t number);
  void AppendRow(uint64_t number, Buffer& out);

  std::string CreateRequest() const;
  void Remove();
  // The reply to a write.
  std::string DoneOr(std::string redis_reply) const;
  void WriteInsert(uint64_t number, uint64_t position, Buffer& out);
  // A page's ticket has its field above its offset.
  Job Pages(std::function<uint64_t()> choose);
  size_t CheckPage(std::string_view input, uint64_t ticket);
  uint64_t Below(uint64_t limit) { return (random_() >> 32) * limit >> 32; }

  const ListKind kind_;
  const uint64_t length_;
  const Home home_;
  const int port_;
  const std::string key_;
  std::vector<std::vector<uint32_t>> positions_by_field_;
  std::mt19937_64 random_{1};
  uint64_t added_ = 0;  // Since the last Trim.
  uint64_t at_head_ = 0;
  uint64_t in_between_ = 0;
  PageCheck page_check_;
  char value_[32] = {};
};

}  // namespace memlink::bench
