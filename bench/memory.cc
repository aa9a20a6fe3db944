// The resident memory of lists, beside Redis's.
#include "bench/memory.h"

#include <fmt/format.h>

#include "bench/rivals.h"
#include "bench/workload.h"

namespace memlink::bench {
namespace {

constexpr uint64_t kLongListLength = 1'000'000;

std::unique_ptr<Rival> StartFor(Home home, const std::string& memlinkd) {
  if (home == Home::kMemlink) return StartMemlinkd(memlinkd);
  return StartRedis(home == Home::kList ? "Redis list" : "Redis sorted set");
}

void FillShortLists(const Rival& server, Home home, uint64_t lists) {
  constexpr uint64_t kEach = 10;
  Client client(server.port);
  if (home == Home::kMemlink) {
    client.Pipeline(
        lists, 64,
        [](uint64_t i, Buffer& out) { out.Append(fmt::format("create board:{} 12 4\r\n", i)); },
        kIsDone);
  }
  client.Pipeline(
      lists * kEach, 64,
      [&](uint64_t i, Buffer& out) {
        out.Append(
            home == Home::kMemlink
                ? fmt::format("insert board:{} 12 {} 0\r\n{}\r\n", i / kEach, i % 16, ValueOf(i))
                : fmt::format("LPUSH board:{} {}\r\n", i / kEach, ValueOf(i)));
      },
      [](std::string_view reply) { return kIsDone(reply) || reply.starts_with(':'); });
}

void MeasureShortLists(const std::string& memlinkd, Home home) {
  constexpr uint64_t kLists = 100'000;
  const std::unique_ptr<Rival> server = StartFor(home, memlinkd);
  const MemoryRow row(*server, kLists);
  FillShortLists(*server, home, kLists);
  row.Print("each of 100,000 lists of ten");
}

void MeasureMoves(const std::string& memlinkd, Home home, ListKind kind, std::string_view name) {
  const std::unique_ptr<Rival> server = StartFor(home, memlinkd);
  Workload workload(kind, kLongListLength, home, server->port);
  const MemoryRow row(*server, kLongListLength);
  workload.Fill();
  row.Print(fmt::format("an element of {}, as filled", name));
  for (int millions = 1; home != Home::kList && millions <= 2; ++millions) {
    Drive(server->port, workload.MoveToHead(), kLongListLength);
    row.Print(fmt::format("  after {} million moves", millions));
  }
}

// So many inserts overfill every block, but do not yet use the room that splits leave.
void MeasureInsertsAllOver(const std::string& memlinkd) {
  constexpr uint64_t kInserts = kLongListLength / 10;
  const std::unique_ptr<Rival> server = StartMemlinkd(memlinkd);
  Workload workload(ListKind::kPlain, kLongListLength, Home::kMemlink, server->port);
  const MemoryRow row(*server, kLongListLength + kInserts);
  workload.Fill();
  Drive(server->port, workload.RandomInsert(), kInserts);
  row.Print("12 bytes, after a tenth more all over");
}

struct IdPattern {
  std::string_view name;
  uint64_t first_id;
  uint64_t mean_gap;
  bool has_time = false;  // A time field orders the list, and the times are 40 s apart.
};

// Each id comes by an insert of its own, at a random gap after the last of its list. The lists grow
// one after another, or all together.
void MeasureTimelines(const std::string& memlinkd, const IdPattern& ids, bool together) {
  constexpr uint64_t kLists = 10'000;
  constexpr uint64_t kEach = 200;
  const std::unique_ptr<Rival> server = StartMemlinkd(memlinkd);
  Client client(server->port);
  const MemoryRow row(*server, kLists * kEach);
  client.Pipeline(
      kLists, 64,
      [&](uint64_t i, Buffer& out) {
        out.Append(
            fmt::format("create feed:{} 0 {}\r\n", i, ids.has_time ? "4:t order=-2" : "4 sorted"));
      },
      kIsDone);
  std::mt19937_64 random(1);
  std::vector<uint64_t> last_ids(kLists, ids.first_id);
  client.Pipeline(
      kLists * kEach, 64,
      [&](uint64_t i, Buffer& out) {
        const uint64_t list = together ? i % kLists : i / kEach;
        const std::string id = fmt::to_string(last_ids[list] += 1 + random() % (2 * ids.mean_gap));
        const uint64_t time_ms = 1'700'000'000'000 + (together ? i / kLists : i % kEach) * 40'000;
        out.Append(fmt::format("insert feed:{} {} {}{} 0\r\n{}\r\n", list, id.size(), i % 16,
                               ids.has_time ? fmt::format(":{}", time_ms) : "", id));
      },
      kIsDone);
  row.Print(together ? "  if the lists grow together" : ids.name);
}

}  // namespace

void Memory(const std::string& memlinkd) {
  fmt::print("Growth of a new server's resident memory, in bytes.\n\n");
  // A Snowflake id has its milliseconds above 22 other bits.
  for (const IdPattern& ids :
       {IdPattern{"an id in lists of 200, 500 apart", 1'000'000'000, 500},
        IdPattern{"a Snowflake id, 40 s apart", uint64_t{1} << 60, uint64_t{40'000} << 22},
        IdPattern{"an id 500 apart, ordered by a time field", 1'000'000'000, 500, true}}) {
    for (const bool together : {false, true}) MeasureTimelines(memlinkd, ids, together);
  }
  for (const Home home : {Home::kMemlink, Home::kList}) MeasureShortLists(memlinkd, home);
  MeasureInsertsAllOver(memlinkd);
  for (const auto& [kind, name] : {std::pair(ListKind::kPlain, "12 bytes"),
                                   {ListKind::kInteger, "an integer"},
                                   {ListKind::kVariable, "12 to 28 bytes"}}) {
    for (const Home home : {Home::kMemlink, Home::kList, Home::kSortedSet})
      MeasureMoves(memlinkd, home, kind, name);
  }
}

}  // namespace memlink::bench
