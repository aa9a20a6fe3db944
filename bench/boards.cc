// Ten million elements, in MemLink and in Redis.
#include "bench/boards.h"

#include <fmt/format.h>

#include <thread>

namespace memlink::bench {
namespace {

// Sends the request that `write` makes for each run of up to 1,000 elements of each list.
void ForEachRun(Client& client, const Layout& layout, uint64_t length,
                FunctionRef<void(uint64_t list, uint64_t first, uint64_t end, Buffer&)> write,
                FunctionRef<bool(std::string_view)> is_right) {
  const uint64_t run = std::min<uint64_t>(length, 1000);
  const uint64_t runs = length / run;
  client.Pipeline(
      layout.lists * runs, 256,
      [&](uint64_t i, Buffer& out) { write(i / runs, i % runs * run, i % runs * run + run, out); },
      is_right);
}

}  // namespace

void Fill(Client& client, const Layout& layout, bool padded) {
  client.Pipeline(
      layout.lists, 256,
      [](uint64_t i, Buffer& out) { out.Append(fmt::format("create board:{} 12 4\r\n", i)); },
      kIsDone);
  ForEachRun(
      client, layout, layout.length(),
      [&](uint64_t list, uint64_t first, uint64_t end, Buffer& out) {
        std::string rows;
        for (uint64_t i = first; i < end; ++i) {
          const uint64_t number = list * layout.length() + i;
          rows += fmt::format("12 {} {}\n", ValueOf(number), i % 8 * 2);
          if (padded) rows += fmt::format("12 {} 1\n", ValueOf(kElements + number));
        }
        out.Append(fmt::format("minsert board:{} {} -1\r\n{}\r\n", list, rows.size(), rows));
      },
      kIsDone);
}

void FillRedis(Client& client, const Layout& layout) {
  ForEachRun(
      client, layout, layout.length(),
      [&](uint64_t list, uint64_t first, uint64_t end, Buffer& out) {
        out.Append(fmt::format("RPUSH board:{}", list));
        for (uint64_t i = first; i < end; ++i)
          out.Append(" " + ValueOf(list * layout.length() + i));
        out.Append("\r\n");
      },
      [](std::string_view reply) { return reply.starts_with(':'); });
}

void AwaitLastList(Client& client, const Layout& layout) {
  for (const double deadline = Seconds() + 120;;
       std::this_thread::sleep_for(std::chrono::microseconds(500))) {
    client.Send(fmt::format("LLEN board:{}\r\n", layout.lists - 1));
    const std::string_view reply = client.Line();
    if (reply == fmt::format(":{}", layout.length())) return;
    Expect((reply.starts_with("-LOADING") || reply == ":0") && Seconds() < deadline, reply);
  }
}

}  // namespace memlink::bench
