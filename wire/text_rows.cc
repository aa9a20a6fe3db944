// Writes the rows of a page, in the text protocol and in RESP.
#include "wire/text_rows.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <utility>

#include "base/decimal.h"
#include "base/resp.h"

namespace memlink {
namespace {

// What stands around the size with which a row starts.
template <Encoding kEncoding>
constexpr std::string_view kBeforeSize = kEncoding == Encoding::kResp ? "*3\r\n$" : "";
template <Encoding kEncoding>
constexpr std::string_view kAfterSize = kEncoding == Encoding::kResp ? "\r\n" : " ";

template <Encoding kEncoding, auto kPutSize>
[[gnu::always_inline]] inline char* PutRowStart(char* out, size_t size) {
  return PutText(kPutSize(PutText(out, kBeforeSize<kEncoding>), size), kAfterSize<kEncoding>);
}

// All fields together have the digits of one long number, and each a few bytes more.
constexpr size_t MaskRoom(size_t field_count) { return kMaxDigits + 3 * field_count; }

[[gnu::always_inline]] inline char* PutMask(char* out, const ListOptions& options, uint64_t mask) {
  if (options.field_count == 0) *out++ = '*';
  uint64_t fields = mask >> 1;
  for (int i = 0; i < options.field_count; ++i) {
    const FieldFormat field = options.fields[i];
    if (i != 0) *out++ = ':';
    uint64_t number = fields & field.ones();
    if (field.kind() == FieldFormat::kSigned && field.Decode(fields) < 0) {
      *out++ = '-';
      number = -field.Decode(fields);
    }
    out = PutNumber(out, number);
    fields >>= field.bits();
  }
  return out;
}

// Writes what follows a row's value: its fields, its tag and the line's end. Lists use few masks
// over and over, so each thread keeps the text of 256 of them.
template <Encoding kEncoding>
class Endings {
 public:
  static constexpr size_t kKeptBytes = 24;

  explicit Endings(const ListOptions& options) : options_(options), kept_(KeptByThread()) {
    // With up to 7 fields this tells formats apart, and is never 0.
    if (options.field_count <= 7)
      format_ = LoadAs<uint64_t>(options.fields.data()) << 8 | (options.field_count + 1);
    // With up to 5 its highest two bytes are free, for a mask's second and third.
    if (options.field_count <= 5) mask_limit_ = 1 << 24;
  }

  [[gnu::always_inline]] char* Put(char* out, uint64_t mask) const {
    const Kept& kept = kept_[mask % kMasksKept];
    if (mask >= kMasksKept || kept.key != format_) [[unlikely]]
      return PutOther(out, mask);
    return kept.Put(out);
  }

 private:
  static constexpr size_t kMasksKept = 256;
  static constexpr uint64_t kNotKept = UINT64_MAX;
  struct alignas(32) Kept {
    char text[kKeptBytes - 1];
    uint8_t size;
    uint64_t key;

    [[gnu::always_inline]] char* Put(char* out) const {
      char* const end = out + size;
      std::memcpy(out, this, kKeptBytes);
      return end;
    }
  };

  // Inlined, it would look for the thread's storage again at each row.
  [[gnu::noinline]] static Kept* KeptByThread() {
    thread_local std::array<Kept, kMasksKept> kept;
    return kept.data();
  }

  // For a mask of several bytes, or one that is not kept yet.
  [[gnu::noinline, gnu::flatten]] char* PutOther(char* const start, uint64_t mask) const {
    // The place and the key together tell every mask below the limit apart.
    Kept& kept = kept_[(mask ^ mask >> 8 ^ mask >> 16) % kMasksKept];
    const uint64_t key = format_ | mask >> 8 << 48;
    if (mask < mask_limit_ && kept.key == key) return kept.Put(start);
    char* out = start;
    const bool is_tagged = (mask & kTagBit) != 0;
    if constexpr (kEncoding == Encoding::kResp) {
      char text[MaskRoom(kMaxFields) + kMaxDigits];
      const size_t size = PutMask(text, options_, mask) - text;
      out = std::copy_n(text, size, resp::PutHeader(PutText(out, "\r\n"), resp::kString, size));
      out = PutText(out, is_tagged ? "\r\n:1" : "\r\n:0");
    } else {
      out = PutMask(PutText(out, " "), options_, mask);
      if (is_tagged) out = PutText(out, " del");
    }
    out = PutText(out, "\r\n");
    if (mask < mask_limit_ && format_ != kNotKept && out < start + kKeptBytes) {
      std::memcpy(kept.text, start, out - start);
      kept.size = out - start;
      kept.key = key;
    }
    return out;
  }

  const ListOptions& options_;
  Kept* const kept_;
  uint64_t format_ = kNotKept;
  uint64_t mask_limit_ = kMasksKept;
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

// Writes an integer's row up to its last `kMoreDigits`, which are not in `number`. The size comes
// first, but is known only once the digits are written.
template <Encoding kEncoding, int kMoreDigits = 0>
[[gnu::always_inline]] inline char* PutInteger(char* out, uint64_t number) {
  static_assert(kMoreDigits == 0 || kMoreDigits == 6);
  constexpr uint64_t kLowestOfTenDigits = kMoreDigits == 0 ? 1'000'000'000 : 1000;
  char* const size = PutText(out, kBeforeSize<kEncoding>);
  char* const size_end = size + (number < kLowestOfTenDigits ? 1 : 2);
  char* const digits = size_end + kAfterSize<kEncoding>.size();
  char* const end = PutNumber(digits, number);
  StoreAs(size, static_cast<uint16_t>(kSmallNumbers[end - digits + kMoreDigits]));
  PutText(size_end, kAfterSize<kEncoding>);
  return end;
}

template <Encoding kEncoding, auto kPutSize>
[[gnu::noinline]] char* PutByteRows(char* out, const ListOptions& options,
                                    std::span<const Element> rows) {
  const Endings<kEncoding> endings(options);
  for (const Element row : rows) {
    const size_t size = row.value.size();
    out = PutRowStart<kEncoding, kPutSize>(out, size);
    out = WithCopier(size, [&](auto copy) {
      copy(out, row.value.data(), size);
      return out + size;
    });
    out = endings.Put(out, row.mask);
  }
  return out;
}

template <Encoding kEncoding>
char* PutRows(char* out, const ListOptions& options, std::span<const Element> rows) {
  if (options.has_long_values()) return PutByteRows<kEncoding, PutNumber>(out, options, rows);
  if (options.valuelen != 0) return PutByteRows<kEncoding, PutSmallNumber>(out, options, rows);
  const Endings<kEncoding> endings(options);
  for (const Element row : rows)
    out = endings.Put(PutInteger<kEncoding>(out, IntegerValue::Decode(row.value)), row.mask);
  return out;
}

// Neighbouring ids tend to differ only in their last six digits. The start of such a row is copied
// from an earlier one.
template <Encoding kEncoding>
[[gnu::noinline, gnu::flatten]] char* PutIntegerRows(char* out, const ListOptions& options,
                                                     std::span<const IntegerElement> rows) {
  constexpr uint64_t kMillion = 1'000'000;
  using RowStart = std::array<char, kEncoding == Encoding::kResp ? 24 : 20>;
  const Endings<kEncoding> endings(options);
  for (auto row = rows.begin(); row != rows.end();) {
    if (row->number < kMillion) {
      out = endings.Put(PutInteger<kEncoding>(out, row->number), row->mask);
      ++row;
      continue;
    }
    const uint64_t round = row->number - row->number % kMillion;
    const char* const start = out;
    const ptrdiff_t start_size = PutInteger<kEncoding, 6>(out, round / kMillion) - start;
    // The last million below 2^64 is not whole.
    const uint64_t highest = std::min(kMillion - 1, UINT64_MAX - round);
    for (;;) {
      out = endings.Put(PutSixDigits(out + start_size, row->number - round), row->mask);
      ++row;
      if (row == rows.end() || row->number - round > highest) break;
      StoreAs(out, LoadAs<RowStart>(start));
    }
  }
  return out;
}

template <Encoding kEncoding>
char* PutRun(char* out, const ListOptions& options, const ElementRun& run) {
  if (options.valuelen == 0)
    return PutIntegerRows<kEncoding>(out, options, {run.integers, run.count});
  const Endings<kEncoding> endings(options);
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
  // Every row starts alike.
  std::array<char, kEncoding == Encoding::kResp ? 16 : 4> start = {};
  const size_t start_size =
      PutRowStart<kEncoding, PutSmallNumber>(start.data(), width) - start.data();
  return WithCopier(width, [&](auto copy) {
    return for_each([=](char* row, const char* value) {
      StoreAs(row, start);
      copy(row + start_size, value, width);
      return row + start_size + width;
    });
  });
}

// The functions above may write past the end that they return. A value may be an integer.
template <Encoding kEncoding>
size_t RoomFor(const ListOptions& options, size_t rows, size_t value_bytes) {
  constexpr size_t kFramingBytes = kEncoding == Encoding::kResp ? 32 : 16;
  return value_bytes + rows * (kMaxDigits + MaskRoom(options.field_count) + kFramingBytes) +
         std::max(kMaxDigits, Endings<kEncoding>::kKeptBytes);
}

}  // namespace

template <Encoding kEncoding>
void AppendRows(Buffer& out, const ListOptions& options, std::span<const Element> rows) {
  char* const start =
      out.Room(RoomFor<kEncoding>(options, rows.size(), MostValueBytes(options, rows)));
  out.Advance(PutRows<kEncoding>(start, options, rows) - start);
}

template <Encoding kEncoding>
void AppendRun(Buffer& out, const ListOptions& options, const ElementRun& run) {
  char* const start = out.Room(RoomFor<kEncoding>(options, run.count, run.count * run.width));
  out.Advance(PutRun<kEncoding>(start, options, run) - start);
}

template void AppendRows<Encoding::kText>(Buffer&, const ListOptions&, std::span<const Element>);
template void AppendRows<Encoding::kResp>(Buffer&, const ListOptions&, std::span<const Element>);
template void AppendRun<Encoding::kText>(Buffer&, const ListOptions&, const ElementRun&);
template void AppendRun<Encoding::kResp>(Buffer&, const ListOptions&, const ElementRun&);

void AppendMergedRow(Buffer& out, uint64_t place, const ListOptions& options, const Element& row) {
  char* const start = out.Room(kMaxDigits + 1);
  out.Advance(PutText(PutNumber(start, place), " ") - start);
  AppendRows<Encoding::kText>(out, options, {&row, 1});
}

}  // namespace memlink
