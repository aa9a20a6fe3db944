// Key-value items of 100 bytes, and the jobs on them.
#include "bench/item_workload.h"

#include <fmt/compile.h>
#include <fmt/format.h>

#include <random>

namespace memlink::bench {
namespace {

constexpr uint64_t kFirstKey = 100'000'000;  // So that all keys have one length.
// After the key's nine digits, this makes a value of 100 bytes.
const std::string kFiller(91, 'x');

uint64_t WriteSet(uint64_t item, Buffer& out) {
  char* start = out.Room(256);
  out.Advance(fmt::format_to(start, FMT_COMPILE("set key:{} 0 0 100\r\n{}{}\r\n"), kFirstKey + item,
                             kFirstKey + item, kFiller) -
              start);
  return item;
}

uint64_t WriteGet(uint64_t item, Buffer& out) {
  char* start = out.Room(64);
  out.Advance(fmt::format_to(start, FMT_COMPILE("get key:{}\r\n"), kFirstKey + item) - start);
  return item;
}

size_t CheckGet(std::string_view input, uint64_t item) {
  char reply[256];
  const std::string_view expected(
      reply, fmt::format_to(reply, FMT_COMPILE("VALUE key:{} 0 100\r\n{}{}\r\nEND\r\n"),
                            kFirstKey + item, kFirstKey + item, kFiller));
  Expect(expected.starts_with(input.substr(0, expected.size())), input);
  return input.size() >= expected.size() ? expected.size() : 0;
}

std::function<uint64_t(Buffer&)> AtRandom(uint64_t count, uint64_t (*write)(uint64_t, Buffer&)) {
  return [=, random = std::mt19937_64(1)](Buffer& out) mutable {
    return write(random() % count, out);
  };
}

}  // namespace

void FillItems(int port, uint64_t count) {
  uint64_t next = 0;
  Drive(port, {[&](Buffer& out) { return WriteSet(next++, out); }, Exactly("STORED\r\n")}, count);
}

Job GetItems(uint64_t count) { return {AtRandom(count, WriteGet), CheckGet}; }

Job SetItems(uint64_t count) { return {AtRandom(count, WriteSet), Exactly("STORED\r\n")}; }

}  // namespace memlink::bench
