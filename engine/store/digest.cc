// A checksum of lists that depends on their contents alone.
#include "engine/store/digest.h"

#include "base/hash.h"
#include "engine/persist/mutation_codec.h"
#include "wire/list_options.h"

namespace memlink {
namespace {

constexpr uint64_t kPrime = (uint64_t{1} << 61) - 1;
constexpr uint64_t kBase = 0x1e3779b97f4a7c15;

// a * b + c, modulo the prime. `a` and `b` are below it.
uint64_t MultiplyAdd(uint64_t a, uint64_t b, uint64_t c) {
  const __uint128_t whole = static_cast<__uint128_t>(a) * b + c;
  uint64_t folded = static_cast<uint64_t>(whole & kPrime) + static_cast<uint64_t>(whole >> 61);
  folded = (folded & kPrime) + (folded >> 61);
  return folded >= kPrime ? folded - kPrime : folded;
}

uint64_t PowerOfBase(uint64_t exponent) {
  uint64_t power = 1;
  for (uint64_t square = kBase; exponent != 0; exponent /= 2) {
    if (exponent % 2 != 0) power = MultiplyAdd(power, square, 0);
    square = MultiplyAdd(square, square, 0);
  }
  return power;
}

}  // namespace

Status Digest::WriteSection(std::string_view section) {
  return VisitSection(section, *this) ? Status() : Status(Code::kInternal);
}

bool Digest::OnList(const DumpList& list) {
  scratch_.Clear();
  scratch_.AppendString(list.key);
  EncodeListOptions(list.options, scratch_);
  scratch_.AppendVarint(list.expires);
  Unfinished unfinished{Checksum(scratch_.view()), list.block_count,
                        std::vector<Run>(list.block_count)};
  if (list.block_count != 0) return unfinished_.emplace(list.number, std::move(unfinished)).second;
  Add(unfinished);
  return true;
}

bool Digest::OnBlock(uint64_t list_number, uint32_t ordinal, const Columns& columns) {
  const auto found = unfinished_.find(list_number);
  if (found == unfinished_.end()) return false;
  Run& run = found->second.blocks.at(ordinal);
  run.count = columns.count;
  columns.ForEach([&](std::string_view value, uint64_t mask) {
    // The mask is no seed, as XXH3 only adds a seed to a short value.
    scratch_.Clear();
    scratch_.AppendFixed(mask);
    scratch_.Append(value);
    run.number = MultiplyAdd(run.number, kBase, Checksum(scratch_.view()));
  });
  if (--found->second.missing_blocks == 0) {
    Add(found->second);
    unfinished_.erase(found);
  }
  return true;
}

void Digest::OnItem(const ItemRecord& record) {
  // The serial numbers that a server would give next are its own affair.
  if (record.kind == ItemRecord::Kind::kFlush) {
    sum_ += record.expires;
    return;
  }
  scratch_.Clear();
  EncodeMutation(record, scratch_);
  sum_ += Checksum(scratch_.view());
  ++items_;
}

void Digest::Add(const Unfinished& list) {
  Run whole;
  for (const Run& run : list.blocks) {
    whole = {MultiplyAdd(whole.number, PowerOfBase(run.count), run.number),
             whole.count + run.count};
  }
  const uint64_t words[] = {list.description, whole.count, whole.number};
  sum_ += Checksum({reinterpret_cast<const char*>(words), sizeof words});
  ++lists_;
  elements_ += whole.count;
}

}  // namespace memlink
