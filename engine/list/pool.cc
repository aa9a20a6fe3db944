// The allocator for lists.
//
// A region is aligned to its size, and its first span holds the descriptors of the others, so a
// chunk's address leads to its span:   | descriptors | span 1 | span 2 | ... | span 255 |
#include "engine/list/pool.h"

#include <sys/mman.h>

#include <algorithm>
#include <bit>
#include <new>
#include <utility>

#include "base/aligned_map.h"
#include "base/bytes.h"
#include "base/intrusive_list.h"
#include "base/mutex.h"
#include "base/poison.h"

namespace memlink {
namespace {

constexpr size_t kRegionBytes = 32 << 20;
constexpr size_t kSpanBytes = 128 << 10;
constexpr size_t kSpansPerRegion = kRegionBytes / kSpanBytes;
// Room for a block with the longest value.
constexpr size_t kMaxChunkBytes = 36 << 10;
constexpr size_t kMaxWarmSpans = 16;
constexpr size_t kPrefaultedSpans = 4;
constexpr size_t kSmallRegions = 2;

// Classes step by 8 bytes up to 256, then sixteen times per doubling.
constexpr size_t kFineBytes = 256;

size_t StepOf(size_t bytes) { return bytes <= kFineBytes ? 8 : std::bit_floor(bytes - 1) / 16; }

size_t ClassOf(size_t chunk_bytes) {
  if (chunk_bytes <= kFineBytes) return chunk_bytes / 8 - 1;
  const size_t step = StepOf(chunk_bytes);
  const size_t doublings = std::countr_zero(step) - 4;
  return 32 + doublings * 16 + (chunk_bytes >> std::countr_zero(step)) - 17;
}

char* RegionOf(void* address) { return AlignDown(address, kRegionBytes); }

char* OrThrow(char* memory) {
  if (memory == nullptr) throw std::bad_alloc();
  return memory;
}

}  // namespace

struct Pool::Span : ListLinks<Span> {
  void* free_chunks = nullptr;
  uint32_t carved_bytes = 0;  // Memory past this is untouched, so it need not be resident.
  uint16_t live_chunks = 0;
  bool is_evacuated = false;

  static Span& Of(const void* chunk) {
    char* region = RegionOf(const_cast<void*>(chunk));
    return reinterpret_cast<Span*>(region)[(static_cast<const char*>(chunk) - region) / kSpanBytes];
  }
  char* memory() {
    return RegionOf(this) + (this - reinterpret_cast<Span*>(RegionOf(this))) * kSpanBytes;
  }
  bool IsFull(size_t chunk_bytes) const {
    return free_chunks == nullptr && carved_bytes + chunk_bytes > kSpanBytes;
  }
};

Pool::~Pool() {
  for (void* region : regions_) {
    Unpoison(region, kRegionBytes);
    munmap(region, kRegionBytes);
  }
}

size_t Pool::RoundUp(size_t bytes) {
  const size_t step = bytes > kMaxChunkBytes ? 4096 : StepOf(bytes);
  return (std::max<size_t>(bytes, 1) + step - 1) & ~(step - 1);
}

void* Pool::do_allocate(size_t bytes, size_t /*alignment*/) {
  const size_t chunk_bytes = RoundUp(bytes);
  void* chunk = nullptr;
  if (chunk_bytes > kMaxChunkBytes) {
    chunk = OrThrow(MapMemory(chunk_bytes));
  } else {
    SizeClass& size_class = classes_[ClassOf(chunk_bytes)];
    const LockGuard guard(size_class.lock);
    if (size_class.open_spans == nullptr) {
      TakeSpan()->Join(size_class.open_spans);
      size_class.chunks_per_span = kSpanBytes / chunk_bytes;
      size_class.free_chunks += size_class.chunks_per_span;
    }
    Span& span = *size_class.open_spans;
    if (span.free_chunks != nullptr) {
      chunk = span.free_chunks;
      Unpoison(chunk, chunk_bytes);
      span.free_chunks = LoadAs<void*>(chunk);
    } else {
      chunk = span.memory() + span.carved_bytes;
      Unpoison(chunk, chunk_bytes);
      span.carved_bytes += chunk_bytes;
    }
    ++span.live_chunks;
    --size_class.free_chunks;
    if (span.IsFull(chunk_bytes)) span.Leave(size_class.open_spans);
  }
  used_bytes_.fetch_add(chunk_bytes, std::memory_order_relaxed);
  return chunk;
}

void Pool::do_deallocate(void* chunk, size_t bytes, size_t /*alignment*/) {
  const size_t chunk_bytes = RoundUp(bytes);
  used_bytes_.fetch_sub(chunk_bytes, std::memory_order_relaxed);
  if (chunk_bytes > kMaxChunkBytes) {
    munmap(chunk, chunk_bytes);
    return;
  }
  Span& span = Span::Of(chunk);
  {
    SizeClass& size_class = classes_[ClassOf(chunk_bytes)];
    const LockGuard guard(size_class.lock);
    if (span.IsFull(chunk_bytes)) span.Join(size_class.open_spans);
    StoreAs(chunk, span.free_chunks);
    span.free_chunks = chunk;
    Poison(chunk, chunk_bytes);
    ++size_class.free_chunks;
    if (--span.live_chunks != 0) return;
    span.Leave(span.is_evacuated ? size_class.evacuated_spans : size_class.open_spans);
    size_class.free_chunks -= size_class.chunks_per_span;
  }
  ReturnSpan(&span);
}

size_t Pool::reclaimable_bytes() const {
  size_t spans = 0;
  for (const SizeClass& size_class : classes_) {
    const LockGuard guard(size_class.lock);
    spans += size_class.surplus_spans();
  }
  return spans * kSpanBytes;
}

void Pool::Prefault() {
  std::array<Span*, kPrefaultedSpans> spans = {};
  {
    const LockGuard guard(spans_lock_);
    const Span* last = cold_spans_;
    for (size_t i = 1; i < spans.size() && last != nullptr; ++i) last = last->next;
    if (last == nullptr) AddRegion();
    Span* next = cold_spans_;
    for (Span*& span : spans) span = std::exchange(next, next->next);
  }
  // It changes no byte, so another thread may take the span meanwhile.
  for (Span* span : spans) madvise(span->memory(), kSpanBytes, MADV_POPULATE_WRITE);
}

size_t Pool::warm_bytes() const {
  const LockGuard guard(spans_lock_);
  return warm_count_ * kSpanBytes;
}

void Pool::BeginEvacuation() {
  for (SizeClass& size_class : classes_) {
    const LockGuard guard(size_class.lock);
    if (size_class.surplus_spans() != 0) PickSpansToEvacuate(size_class);
  }
}

// Sorting the spans would keep the class locked for too long, so they are graded by how full they
// are.
void Pool::PickSpansToEvacuate(SizeClass& size_class) {
  constexpr size_t kGrades = 32;
  const auto grade_of = [chunks = size_class.chunks_per_span](const Span& span) {
    return span.live_chunks * kGrades / chunks;
  };
  std::array<size_t, kGrades> to_pick = {};
  for (const Span* span = size_class.open_spans; span != nullptr; span = span->next)
    ++to_pick[grade_of(*span)];
  size_t wanted = size_class.surplus_spans();
  for (size_t& count : to_pick) wanted -= count = std::min(count, wanted);
  for (Span* next = size_class.open_spans; next != nullptr;) {
    Span& span = *std::exchange(next, next->next);
    if (to_pick[grade_of(span)] == 0) continue;
    --to_pick[grade_of(span)];
    span.Leave(size_class.open_spans);
    span.Join(size_class.evacuated_spans);
    span.is_evacuated = true;
  }
}

// No lock is needed: the chunk keeps its span in use, and only this thread sets the mark.
bool Pool::MustMove(const void* chunk, size_t bytes) const {
  return bytes <= kMaxChunkBytes && Span::Of(chunk).is_evacuated;
}

size_t Pool::EndEvacuation() {
  size_t bytes = 0;
  for (SizeClass& size_class : classes_) {
    const LockGuard guard(size_class.lock);
    while (Span* span = size_class.evacuated_spans) {
      span->Leave(size_class.evacuated_spans);
      span->Join(size_class.open_spans);
      span->is_evacuated = false;
      bytes += kSpanBytes;
    }
  }
  return bytes;
}

Pool::Span* Pool::TakeSpan() {
  const LockGuard guard(spans_lock_);
  const bool warm = warm_spans_ != nullptr;
  if (!warm && cold_spans_ == nullptr) AddRegion();
  Span*& list = warm ? warm_spans_ : cold_spans_;
  warm_count_ -= warm ? 1 : 0;
  span_bytes_ += kSpanBytes;
  Span* span = list;
  span->Leave(list);
  *span = Span();
  return span;
}

void Pool::ReturnSpan(Span* span) {
  {
    const LockGuard guard(spans_lock_);
    span_bytes_ -= kSpanBytes;
    if (warm_count_ < kMaxWarmSpans) {
      span->Join(warm_spans_);
      ++warm_count_;
      return;
    }
  }
  // Otherwise the kernel would in time fill the hole again to make a huge page.
  madvise(RegionOf(span), kRegionBytes, MADV_NOHUGEPAGE);
  madvise(span->memory(), kSpanBytes, MADV_DONTNEED);
  const LockGuard guard(spans_lock_);
  span->Join(cold_spans_);
}

void Pool::AddRegion() {
  regions_.reserve(std::bit_ceil(regions_.size() + 1));
  char* region = OrThrow(MapAligned(kRegionBytes));
  // Huge pages spare large data most TLB misses. Small data would only be rounded up by them.
  madvise(region, kRegionBytes, regions_.size() < kSmallRegions ? MADV_NOHUGEPAGE : MADV_HUGEPAGE);
  regions_.push_back(region);
  Poison(region + kSpanBytes, kRegionBytes - kSpanBytes);
  for (size_t i = kSpansPerRegion - 1; i > 0; --i) {
    (new (region + i * sizeof(Span)) Span())->Join(cold_spans_);
  }
}

}  // namespace memlink
