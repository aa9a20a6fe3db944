// Memory for items: pages of 1 MiB, each cut into the chunks of one size class. Thread-safe.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "base/function_ref.h"
#include "base/rw_lock.h"
#include "engine/cache/item.h"

namespace memlink {

// Knows nothing of eviction. Classes are numbered from 1. The last is for items over half a page,
// each of which is an allocation of its own.
class Slabs {
 public:
  static constexpr size_t kPageBytes = 1 << 20;
  static constexpr int kMaxClass = 199;

  struct Options {
    const std::atomic<uint64_t>* limit_bytes;  // It may change, and must outlive the slabs.
    size_t smallest_payload_bytes;
    double factor;
    bool preallocate;
    // If there is one: a second limit, which only stops growth. It must outlive the slabs too.
    const std::atomic<uint64_t>* ceiling_bytes = nullptr;
  };
  struct Figures {
    size_t chunk_bytes;  // 0 for the last class.
    size_t chunks_per_page;
    size_t pages;
    size_t used_chunks;
    size_t bytes;

    size_t free_chunks() const { return pages * chunks_per_page - used_chunks; }
  };
  // Where an allocation may find its memory.
  enum class Growth { kNone, kWithinLimit, kPastLimit };

  explicit Slabs(const Options& options);
  Slabs(const Slabs&) = delete;
  Slabs& operator=(const Slabs&) = delete;
  // Every item must have been freed.
  ~Slabs();

  int last_class() const { return last_class_; }
  int ClassFor(size_t item_bytes) const;
  // The memory that an item takes, which is its whole chunk. For a cold one, what it would take.
  size_t BytesOf(const Item& item) const {
    const int slab_class = item.is_cold() ? ClassFor(item.loaded_size()) : item.slab_class;
    return slab_class == last_class_ ? item.loaded_size() : classes_[slab_class].chunk_bytes;
  }
  size_t LeastBytesIn(int slab_class) const {
    return classes_[std::min(slab_class, last_class_ - 1)].chunk_bytes;
  }
  Figures figures(int slab_class) const;
  uint64_t limit_bytes() const { return options_.limit_bytes->load(std::memory_order_relaxed); }
  size_t total_bytes() const { return total_bytes_; }
  // The same, less the pages that only wait for their last readers.
  size_t lasting_bytes() const {
    const size_t total = total_bytes_;
    return total - std::min<size_t>(total, vacating_bytes_);
  }

  // Returns an unlinked item with one reference, or null.
  Item* Allocate(Item::Shape shape, Growth growth);
  // The same outside the cache and its limit.
  static Item* AllocateOutside(Item::Shape shape);
  void Free(Item* item);

  // Stops using the class's emptiest page, which is given up when its last item is freed. Hands
  // `move` each of its linked items, with a reference and under no lock.
  void Vacate(int slab_class, FunctionRef<void(Item*)> move);

 private:
  struct Page;
  struct alignas(64) SizeClass {
    mutable RwLock lock;
    size_t chunk_bytes = 0;
    size_t bytes GUARDED_BY(lock) = 0;
    size_t used_chunks GUARDED_BY(lock) = 0;
    Page* open_pages GUARDED_BY(lock) = nullptr;  // Those with a free chunk.
    Page* full_pages GUARDED_BY(lock) = nullptr;
    // A freed chunk that its page still counts as used. A write mostly frees one and takes one, and
    // so touches no page's head. There is none while a page is being vacated.
    Item* loose_chunk GUARDED_BY(lock) = nullptr;
    size_t vacating_pages GUARDED_BY(lock) = 0;
  };

  bool Charge(size_t bytes, Growth growth);
  Item* TakeChunk(SizeClass& size_class, Growth growth) REQUIRES(size_class.lock);
  void ReturnChunk(SizeClass& size_class, Item* chunk) REQUIRES(size_class.lock);
  Page* NewPage();
  void ReleaseEmptyPages();
  void ReleasePage(SizeClass& size_class, Page* page) REQUIRES(size_class.lock);

  std::array<SizeClass, kMaxClass + 1> classes_;
  const Options options_;
  int last_class_ = 1;
  std::atomic<size_t> total_bytes_ = 0;
  std::atomic<size_t> vacating_bytes_ = 0;
  RwLock spare_lock_;
  Page* spare_pages_ GUARDED_BY(spare_lock_) = nullptr;  // With `preallocate`.
};

}  // namespace memlink
