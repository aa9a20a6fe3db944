// Builds the body of a binary reply. docs/internals/binary-protocol.md has the layout.
#include "protocol_ext/packed_page.h"

#include <endian.h>

#include <algorithm>
#include <bit>

namespace memlink {
namespace {

constexpr size_t kKeptBytes = 32 << 10;

// What the values are, as the extras say it.
enum ValueKind : char { kShortBytes, kIntegers, kLongBytes };

size_t PutBigEndian(char* out, uint64_t number) {
  StoreAs(out, htobe64(number));
  return sizeof number;
}

}  // namespace

void PackedPage::Clear() {
  options_ = {};
  rows_ = 0;
  mask_bytes_ = 1;
  for (Buffer* column : {&body_, &masks_, &sizes_, &key_}) column->Clear(kKeptBytes);
}

template <typename Row, typename PutValue>
void PackedPage::Add(const ListOptions& options, std::span<const Row> rows, size_t value_bytes,
                     PutValue put_value) {
  options_ = options;
  unsigned bits = 1;
  for (const FieldFormat field : options.fields) bits += field.bits();
  mask_bytes_ = static_cast<int>(std::bit_ceil((bits + 7) / 8));
  rows_ += rows.size();
  char* masks = masks_.Room(rows.size() * mask_bytes_ + 8);
  const size_t size_bytes = options.has_long_values() ? 2 : 1;
  char* sizes = sizes_.Room(rows.size() * size_bytes);
  char* const start = body_.Room(value_bytes + rows_ * size_t{10});
  char* values = start;
  for (const Row& row : rows) {
    const size_t size = put_value(values, row);
    values += size;
    if (size_bytes == 2) *sizes++ = static_cast<char>(size >> 8);
    *sizes++ = static_cast<char>(size);
    StoreAs(masks, htobe64(row.mask << (64 - 8 * mask_bytes_)));
    masks += mask_bytes_;
  }
  body_.Advance(values - start);
  masks_.Advance(rows.size() * mask_bytes_);
  sizes_.Advance(rows.size() * size_bytes);
}

void PackedPage::AddRows(const ListOptions& options, std::span<const Element> rows) {
  Add(options, rows, MostValueBytes(options, rows), [&](char* out, const Element& row) {
    return options.valuelen == 0 ? PutBigEndian(out, IntegerValue::Decode(row.value))
                                 : row.value.copy(out, row.value.size());
  });
}

bool PackedPage::AddRun(const ListOptions& options, const ElementRun& run) {
  if (options.valuelen != 0) return false;
  Add(options, std::span(run.integers, run.count), run.count * sizeof(uint64_t),
      [](char* out, const IntegerElement& row) { return PutBigEndian(out, row.number); });
  return true;
}

void PackedPage::AddLine(std::string_view line) {
  body_.Append(line);
  body_.Append("\r\n");
}

PackedPage::Parts PackedPage::Finish(bool is_page) noexcept {
  if (!is_page) return {{}, {}, body_.view()};
  const std::string_view sizes = sizes_.view();
  const bool uniform = rows_ != 0 && !options_.has_long_values() &&
                       sizes.find_first_not_of(sizes[0]) == std::string_view::npos;
  body_.Append(masks_.view());
  if (!uniform) body_.Append(sizes);
  StoreAs(extras_, htobe32(rows_));
  extras_[4] = uniform ? sizes[0] : '\0';
  extras_[5] = options_.has_long_values()             ? kLongBytes
               : rows_ != 0 && options_.valuelen == 0 ? kIntegers
                                                      : kShortBytes;
  extras_[6] = static_cast<char>(mask_bytes_);
  extras_[7] = static_cast<char>(options_.field_count);
  std::memcpy(extras_ + 8, options_.fields.data(), options_.field_count);
  return {{extras_, size_t{8} + options_.field_count}, key_.view(), body_.view()};
}

}  // namespace memlink
