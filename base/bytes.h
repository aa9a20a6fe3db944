// Byte codecs: fixed-width little-endian numbers, varints, and length-prefixed strings.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <cstring>
#include <memory>
#include <string_view>
#include <type_traits>
#include <utility>

namespace memlink {

static_assert(std::endian::native == std::endian::little,
              "mask columns are written to disk as they lie in memory");

template <typename T>
T LoadAs(const void* source) {
  T value;
  std::memcpy(&value, source, sizeof value);
  return value;
}

template <typename T>
void StoreAs(void* target, T value) {
  std::memcpy(target, &value, sizeof value);
}

template <typename Struct>
std::string_view BytesOf(const Struct& value) {
  static_assert(std::has_unique_object_representations_v<Struct>);
  return {reinterpret_cast<const char*>(&value), sizeof value};
}

// Returns the end of the copy.
[[gnu::always_inline]] inline char* PutText(char* out, std::string_view text) {
  if (!text.empty()) std::memcpy(out, text.data(), text.size());
  return out + text.size();
}

// A growing run of bytes that, unlike std::string, can be written in place without being zeroed.
class Buffer {
 public:
  Buffer() = default;
  Buffer(Buffer&& other) noexcept { *this = std::move(other); }
  Buffer& operator=(Buffer&& other) noexcept {
    data_ = std::move(other.data_);
    size_ = std::exchange(other.size_, 0);
    capacity_ = std::exchange(other.capacity_, 0);
    return *this;
  }

  char* data() { return data_.get(); }
  size_t size() const { return size_; }
  size_t capacity() const { return capacity_; }
  bool empty() const { return size_ == 0; }
  std::string_view view() const { return {data_.get(), size_}; }

  // Returns room for `bytes` more. They become content through Advance.
  char* Room(size_t bytes) {
    if (capacity_ - size_ < bytes) Grow(bytes);
    return data_.get() + size_;
  }
  void Advance(size_t bytes) { size_ += bytes; }
  void Truncate(size_t size) { size_ = size; }
  // Empties the buffer, and frees its memory if that is over `keep_bytes`.
  void Clear(size_t keep_bytes = SIZE_MAX) {
    size_ = 0;
    if (capacity_ > keep_bytes) *this = Buffer();
  }
  void DropFront(size_t bytes) {
    size_ -= bytes;
    if (bytes != 0 && size_ != 0) std::memmove(data_.get(), data_.get() + bytes, size_);
  }

  void Append(std::string_view bytes) {
    if (bytes.empty()) return;
    std::memcpy(Room(bytes.size()), bytes.data(), bytes.size());
    size_ += bytes.size();
  }
  template <typename T>
  void AppendFixed(T value) {
    StoreAs(Room(sizeof value), value);
    size_ += sizeof value;
  }
  [[gnu::always_inline]] void AppendVarint(uint64_t value) {
    char* const start = Room(10);
    char* out = start;
    for (; value >= 0x80; value >>= 7) *out++ = static_cast<char>(value | 0x80);
    *out++ = static_cast<char>(value);
    size_ += out - start;
  }
  void AppendString(std::string_view bytes) {
    AppendVarint(bytes.size());
    Append(bytes);
  }

 private:
  [[gnu::noinline]] void Grow(size_t bytes) {
    const size_t capacity = std::max({size_ + bytes, capacity_ * 2, size_t{64}});
    auto data = std::make_unique_for_overwrite<char[]>(capacity);
    if (size_ != 0) std::memcpy(data.get(), data_.get(), size_);
    data_ = std::move(data);
    capacity_ = capacity;
  }

  std::unique_ptr<char[]> data_;
  size_t size_ = 0;
  size_t capacity_ = 0;
};

// Reads what Buffer appends. Past the end it yields zeros and turns ok() false.
class ByteReader {
 public:
  explicit ByteReader(std::string_view bytes) : rest_(bytes) {}

  bool ok() const { return ok_; }
  bool empty() const { return rest_.empty(); }
  void Fail() {
    ok_ = false;
    rest_ = {};
  }

  std::string_view Bytes(uint64_t size) {
    if (size > rest_.size()) Fail();
    const std::string_view bytes = rest_.substr(0, size);
    rest_.remove_prefix(bytes.size());
    return bytes;
  }
  template <typename T>
  T Fixed() {
    const std::string_view bytes = Bytes(sizeof(T));
    return bytes.size() == sizeof(T) ? LoadAs<T>(bytes.data()) : T();
  }
  uint64_t Varint() {
    uint64_t value = 0;
    for (int shift = 0; shift < 64; shift += 7) {
      const auto byte = Fixed<uint8_t>();
      value |= static_cast<uint64_t>(byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
    Fail();
    return 0;
  }
  // Fails if it is over `most`.
  uint64_t Varint(uint64_t most) {
    const uint64_t value = Varint();
    if (value > most) Fail();
    return value;
  }
  std::string_view String() { return Bytes(Varint()); }

 private:
  std::string_view rest_;
  bool ok_ = true;
};

// An integer list's value as it is stored: big-endian, without leading zero bytes.
class IntegerValue {
 public:
  explicit IntegerValue(uint64_t number = 0) : size_((64 - std::countl_zero(number | 1) + 7) / 8) {
    StoreAs(bytes_, __builtin_bswap64(number));
  }
  std::string_view view() const { return {bytes_ + 8 - size_, size_}; }

  static uint64_t Decode(std::string_view stored) {
    if (stored.size() >= 4) {
      const uint64_t first = __builtin_bswap32(LoadAs<uint32_t>(stored.data()));
      const uint64_t last = __builtin_bswap32(LoadAs<uint32_t>(stored.data() + stored.size() - 4));
      return first << 8 * (stored.size() - 4) | last;
    }
    uint64_t number = 0;
    for (const char byte : stored) number = number << 8 | static_cast<uint8_t>(byte);
    return number;
  }

 private:
  char bytes_[8];
  size_t size_;
};

}  // namespace memlink
