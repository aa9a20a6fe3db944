// The allocator for lists: size classes without per-chunk headers. Thread-safe.
//
// Freed chunks are reused. A span whose chunks are all free serves any class, and beyond a small
// reserve its memory goes back to the system. A span with a few chunks left in use is freed by an
// *evacuation*, in which the chunks' owners move them.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory_resource>
#include <vector>

#include "base/function_ref.h"
#include "base/rw_lock.h"

namespace memlink {

// Asks about one allocation, given with the size that was asked for.
using ChunkTest = FunctionRef<bool(const void* chunk, size_t bytes)>;

class Pool final : public std::pmr::memory_resource {
 public:
  Pool() = default;
  Pool(const Pool&) = delete;
  Pool& operator=(const Pool&) = delete;
  ~Pool() override;

  // What an allocation of `bytes` takes. A caller may as well ask for that much.
  static size_t RoundUp(size_t bytes);

  // Bytes in live allocations.
  size_t used_bytes() const { return used_bytes_.load(std::memory_order_relaxed); }
  // Bytes in the spans that have a live chunk.
  size_t span_bytes() const { return span_bytes_.load(std::memory_order_relaxed); }
  // The part of those that an evacuation could give back.
  size_t reclaimable_bytes() const;

  // Bytes in the free spans that are still resident, and are used first.
  size_t warm_bytes() const;
  // Makes the next few free spans resident. The first touch of a huge page can take milliseconds,
  // so work that allocates much calls this between its slices, while it holds no lock. Throws
  // std::bad_alloc.
  void Prefault();

  // These three are for one thread at a time. The first picks the emptiest spans whose chunks fit
  // into the gaps of the others, and allocates no more from them.
  void BeginEvacuation();
  // Whether a live allocation lies in such a span.
  bool MustMove(const void* chunk, size_t bytes) const;
  // Returns the bytes of those spans that are still in use.
  size_t EndEvacuation();

 private:
  struct Span;
  struct alignas(64) SizeClass {
    mutable RwLock lock;  // Also guards the class's spans.
    // Those with a free chunk, unless they are being evacuated.
    Span* open_spans GUARDED_BY(lock) = nullptr;
    Span* evacuated_spans GUARDED_BY(lock) = nullptr;
    size_t chunks_per_span GUARDED_BY(lock) = 0;  // 0 until the class is first used.
    size_t free_chunks GUARDED_BY(lock) = 0;      // In all its spans, carved or not.

    size_t surplus_spans() const REQUIRES(lock) {
      return free_chunks == 0 ? 0 : free_chunks / chunks_per_span;
    }
  };
  static constexpr size_t kClassCount = 32 + 7 * 16 + 2;

  // Chunks are aligned to 8 bytes. Throws std::bad_alloc.
  void* do_allocate(size_t bytes, size_t alignment) override;
  void do_deallocate(void* chunk, size_t bytes, size_t alignment) override;
  bool do_is_equal(const memory_resource& other) const noexcept override { return this == &other; }

  static void PickSpansToEvacuate(SizeClass& size_class) REQUIRES(size_class.lock);
  Span* TakeSpan();
  void ReturnSpan(Span* span);
  void AddRegion() REQUIRES(spans_lock_);

  std::array<SizeClass, kClassCount> classes_;
  std::atomic<size_t> used_bytes_ = 0;

  mutable RwLock spans_lock_;                           // Taken after a class's lock.
  Span* warm_spans_ GUARDED_BY(spans_lock_) = nullptr;  // Free, and still resident.
  size_t warm_count_ GUARDED_BY(spans_lock_) = 0;
  std::atomic<size_t> span_bytes_ = 0;  // Changes under `spans_lock_`.
  Span* cold_spans_ GUARDED_BY(spans_lock_) = nullptr;
  std::vector<void*> regions_ GUARDED_BY(spans_lock_);
};

// Counts what one owner holds of another resource. Not thread-safe.
class Account final : public std::pmr::memory_resource {
 public:
  explicit Account(std::pmr::memory_resource* source) : source_(source) {}

  size_t bytes() const { return bytes_; }

 private:
  void* do_allocate(size_t bytes, size_t alignment) override {
    void* chunk = source_->allocate(bytes, alignment);
    bytes_ += Pool::RoundUp(bytes);
    return chunk;
  }
  void do_deallocate(void* chunk, size_t bytes, size_t alignment) override {
    source_->deallocate(chunk, bytes, alignment);
    bytes_ -= Pool::RoundUp(bytes);
  }
  bool do_is_equal(const memory_resource& other) const noexcept override { return this == &other; }

  std::pmr::memory_resource* source_;
  size_t bytes_ = 0;
};

}  // namespace memlink
