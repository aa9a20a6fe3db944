// Writes the rows of a page in the text protocol.
#include "wire/text_rows.h"

#include <algorithm>
#include <array>
#include <cstring>

#include "base/decimal.h"

namespace memlink {
namespace {

// Writes what follows a row's value: its fields, its tag and the line's end. Lists use few masks
// over and over, so each thread keeps the text of those below 256.
class Endings {
 public:
  static constexpr size_t kKeptBytes = 24;

  explicit Endings(const ListOptions& options) : options_(options), kept_(KeptByThread()) {
    // With up to 7 fields this tells formats apart, and is never 0.
    if (options.field_count <= 7)
      format_ = LoadAs<uint64_t>(options.fields.data()) << 8 | (options.field_count + 1);
  }

  [[gnu::always_inline]] char* Put(char* out, uint64_t mask) const {
    const Kept& kept = kept_[mask % kMasksKept];
    if (mask >= kMasksKept || kept.format != format_) [[unlikely]]
      return Compose(out, mask);
    const size_t size = kept.size;
    std::memcpy(out, &kept, kKeptBytes);
    return out + size;
  }

 private:
  static constexpr size_t kMasksKept = 256;
  static constexpr uint64_t kNotKept = UINT64_MAX;
  struct alignas(32) Kept {
    char text[kKeptBytes - 1];
    uint8_t size;
    uint64_t format;
  };

  static Kept* KeptByThread() {
    thread_local std::array<Kept, kMasksKept> kept;
    return kept.data();
  }

  [[gnu::noinline]] char* Compose(char* const start, uint64_t mask) const {
    char* out = start;
    uint64_t fields = mask >> 1;
    for (int i = 0; i < options_.field_count; ++i) {
      const FieldFormat field = options_.fields[i];
      const int64_t number = field.Decode(fields);
      *out++ = i == 0 ? ' ' : ':';
      if (number < 0) *out++ = '-';
      out = PutNumber(out, std::abs(number));
      fields >>= field.bits();
    }
    if (options_.field_count == 0) out = std::copy_n(" *", 2, out);
    if ((mask & kTagBit) != 0) out = std::copy_n(" del", 4, out);
    out = std::copy_n("\r\n", 2, out);
    if (mask < kMasksKept && format_ != kNotKept && out < start + kKeptBytes) {
      std::memcpy(kept_[mask].text, start, out - start);
      kept_[mask].size = out - start;
      kept_[mask].format = format_;
    }
    return out;
  }

  const ListOptions& options_;
  Kept* const kept_;
  uint64_t format_ = kNotKept;
};

// Copies by two moves that overlap or meet.
template <size_t kBytes>
void CopyEnds(char* out, const char* value, size_t size) {
  std::memcpy(out, value, kBytes);
  std::memcpy(out + size - kBytes, value + size - kBytes, kBytes);
}

// Calls `use` with the quickest function that copies so many bytes.
template <typename Use>
[[gnu::always_inline]] inline char* WithCopier(size_t size, Use use) {
  if (size - 8 <= 8) return use([](auto... all) { CopyEnds<8>(all...); });
  if (size - 16 <= 16) return use([](auto... all) { CopyEnds<16>(all...); });
  if (size - 4 <= 4) return use([](auto... all) { CopyEnds<4>(all...); });
  return use([](auto... all) { std::memcpy(all...); });
}

// The size comes first, but is known only once the digits are written.
[[gnu::always_inline]] inline char* PutInteger(char* out, std::string_view value) {
  const uint64_t number = IntegerValue::Decode(value);
  char* const digits = out + (number < 1'000'000'000 ? 2 : 3);
  char* const end = PutNumber(digits, number);
  StoreAs(out, static_cast<uint16_t>(kSmallNumbers[end - digits]));
  digits[-1] = ' ';
  return end;
}

template <auto kPutSize>
[[gnu::noinline]] char* PutTextRows(char* out, const ListOptions& options,
                                    std::span<const Element> rows) {
  const Endings endings(options);
  for (const Element row : rows) {
    const size_t size = row.value.size();
    out = kPutSize(out, size);
    *out++ = ' ';
    out = WithCopier(size, [&](auto copy) {
      copy(out, row.value.data(), size);
      return out + size;
    });
    out = endings.Put(out, row.mask);
  }
  return out;
}

size_t RoomFor(const ListOptions& options, size_t rows, size_t value_bytes) {
  // All fields together have the digits of one long number, and each a few bytes more. A value may
  // be an integer.
  const size_t other_bytes = 2 * kMaxDigits + 3 * size_t{options.field_count} + 16;
  return value_bytes + rows * other_bytes + std::max(kMaxDigits, Endings::kKeptBytes);
}

}  // namespace

size_t RoomForRows(const ListOptions& options, std::span<const Element> rows) {
  return RoomFor(options, rows.size(), MostValueBytes(options, rows));
}

size_t RoomForRun(const ListOptions& options, const ElementRun& run) {
  return RoomFor(options, run.count, run.count * run.width);
}

char* PutRows(char* out, const ListOptions& options, std::span<const Element> rows) {
  if (options.has_long_values()) return PutTextRows<PutNumber>(out, options, rows);
  if (options.valuelen != 0) return PutTextRows<PutSmallNumber>(out, options, rows);
  const Endings endings(options);
  for (const Element row : rows) out = endings.Put(PutInteger(out, row.value), row.mask);
  return out;
}

char* PutRun(char* out, const ListOptions& options, const ElementRun& run) {
  const Endings endings(options);
  // Copies, or each byte written would make the compiler read them again.
  const auto for_each = [=, run = run](auto put_value) {
    char* next = out;
    const ptrdiff_t end = run.step * static_cast<ptrdiff_t>(run.count);
    for (ptrdiff_t i = 0; i != end; i += run.step) {
      next = put_value(next, run.values + i * static_cast<ptrdiff_t>(run.width));
      next = endings.Put(next, run.masks[i]);
    }
    return next;
  };
  const size_t width = run.width;
  if (options.valuelen == 0)
    return for_each([=](char* row, const char* value) { return PutInteger(row, {value, width}); });
  char room[4];
  const size_t digits = PutSmallNumber(room, width) - room;
  room[digits] = ' ';
  return WithCopier(width, [&, start = LoadAs<uint32_t>(room)](auto copy) {
    return for_each([=](char* row, const char* value) {
      StoreAs(row, start);
      copy(row + digits + 1, value, width);
      return row + digits + 1 + width;
    });
  });
}

}  // namespace memlink
