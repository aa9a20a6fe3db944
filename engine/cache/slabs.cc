// Memory for items.
#include "engine/cache/slabs.h"

#include <sys/mman.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <new>

#include "base/aligned_map.h"
#include "base/intrusive_list.h"
#include "base/mutex.h"
#include "base/poison.h"

namespace memlink {
namespace {

constexpr size_t kPageHeadBytes = 64;
constexpr size_t kPagePayloadBytes = Slabs::kPageBytes - kPageHeadBytes;

Item* NewItem(void* chunk, int slab_class, Item::Shape shape) {
  Item* item = new (chunk) Item{.references = 1};
  item->slab_class = slab_class;
  item->key_size = shape.key_size;
  item->value_size = shape.value_size;
  item->has_cas_field = shape.has_cas_field;
  return item;
}

}  // namespace

// At the start of its own memory, which is aligned to its size.
struct Slabs::Page : ListLinks<Page> {
  Item* free_chunks = nullptr;
  size_t carved_bytes = 0;  // Memory past this is untouched, so it need not be resident.
  size_t used_chunks = 0;
  bool vacating = false;  // And so in no list, and in no class's figures.

  static Page* Of(Item* item) { return reinterpret_cast<Page*>(AlignDown(item, kPageBytes)); }
  Item* ChunkAt(size_t offset) {
    return reinterpret_cast<Item*>(reinterpret_cast<char*>(this) + kPageHeadBytes + offset);
  }
  bool IsFull(size_t chunk_bytes) const {
    return free_chunks == nullptr && carved_bytes + chunk_bytes > kPagePayloadBytes;
  }
};

Slabs::Slabs(const Options& options) : options_(options) {
  static_assert(sizeof(Page) <= kPageHeadBytes);
  constexpr size_t kMaxChunk = kPagePayloadBytes / 2;
  // memcached adds its payload size to a header of 48 bytes, and the classes here are the same.
  size_t bytes = std::max(sizeof(Item) + 8, 48 + options.smallest_payload_bytes);
  for (; last_class_ < kMaxClass - 1 && bytes < kMaxChunk; ++last_class_) {
    bytes = (bytes + 7) & ~size_t{7};
    classes_[last_class_].chunk_bytes = bytes;
    bytes = std::max(bytes + 8, static_cast<size_t>(static_cast<double>(bytes) * options.factor));
  }
  // With a small factor the numbers run out early, and this class would waste too much.
  if (bytes >= kMaxChunk) classes_[last_class_++].chunk_bytes = kMaxChunk;

  for (size_t i = 0; options.preallocate && i < limit_bytes() / kPageBytes; ++i) {
    char* memory = MapAligned(kPageBytes);
    if (memory == nullptr) break;
    std::memset(memory, 0, kPageBytes);
    (new (memory) Page())->Join(spare_pages_);
  }
}

Slabs::~Slabs() {
  ReleaseEmptyPages();
  while (spare_pages_ != nullptr)
    munmap(std::exchange(spare_pages_, spare_pages_->next), kPageBytes);
}

int Slabs::ClassFor(size_t item_bytes) const {
  const auto* found =
      std::partition_point(&classes_[1], &classes_[last_class_],
                           [&](const SizeClass& c) { return c.chunk_bytes < item_bytes; });
  return static_cast<int>(found - classes_.data());
}

Slabs::Figures Slabs::figures(int slab_class) const {
  const SizeClass& size_class = classes_[slab_class];
  const LockGuard guard(size_class.lock);
  if (slab_class == last_class_)
    return {0, 1, size_class.used_chunks, size_class.used_chunks, size_class.bytes};
  return {size_class.chunk_bytes, kPagePayloadBytes / size_class.chunk_bytes,
          size_class.bytes / kPageBytes, size_class.used_chunks, size_class.bytes};
}

Item* Slabs::Allocate(Item::Shape shape, Growth growth) {
  const size_t bytes = Item::SizeFor(shape);
  const int slab_class = ClassFor(bytes);
  SizeClass& size_class = classes_[slab_class];
  const LockGuard guard(size_class.lock);
  void* chunk = nullptr;
  if (slab_class != last_class_) {
    chunk = TakeChunk(size_class, growth);
  } else if (Charge(bytes, growth)) {
    chunk = std::malloc(bytes);
    if (chunk == nullptr) total_bytes_ -= bytes;
    if (chunk != nullptr) size_class.bytes += bytes;
  }
  if (chunk == nullptr) return nullptr;
  ++size_class.used_chunks;
  Unpoison(chunk, std::max(bytes, sizeof(Item)));
  return NewItem(chunk, slab_class, shape);
}

Item* Slabs::AllocateOutside(Item::Shape shape) {
  void* chunk = std::malloc(std::max(Item::SizeFor(shape), sizeof(Item)));
  return chunk != nullptr ? NewItem(chunk, 0, shape) : nullptr;
}

Item* Slabs::TakeChunk(SizeClass& size_class, Growth growth) {
  if (size_class.loose_chunk != nullptr) return std::exchange(size_class.loose_chunk, nullptr);
  if (size_class.open_pages == nullptr) {
    if (!Charge(kPageBytes, growth)) return nullptr;
    Page* page = NewPage();
    if (page == nullptr) {
      total_bytes_ -= kPageBytes;
      return nullptr;
    }
    page->Join(size_class.open_pages);
    size_class.bytes += kPageBytes;
  }
  Page& page = *size_class.open_pages;
  Item* chunk = page.free_chunks;
  if (chunk != nullptr) {
    page.free_chunks = chunk->next;
  } else {
    chunk = page.ChunkAt(page.carved_bytes);
    page.carved_bytes += size_class.chunk_bytes;
  }
  ++page.used_chunks;
  if (page.IsFull(size_class.chunk_bytes)) {
    page.Leave(size_class.open_pages);
    page.Join(size_class.full_pages);
  }
  return chunk;
}

void Slabs::Free(Item* item) {
  if (item->slab_class == 0) return std::free(item);
  SizeClass& size_class = classes_[item->slab_class];
  LockGuard guard(size_class.lock);
  if (item->slab_class == last_class_) {
    --size_class.used_chunks;
    size_class.bytes -= item->size();
    total_bytes_ -= item->size();
    guard.unlock();
    std::free(item);
    return;
  }
  Poison(item + 1, size_class.chunk_bytes - sizeof(Item));
  if (size_class.vacating_pages == 0 || !Page::Of(item)->vacating) --size_class.used_chunks;
  if (size_class.vacating_pages == 0 && size_class.loose_chunk == nullptr) {
    size_class.loose_chunk = item;
  } else {
    ReturnChunk(size_class, item);
  }
}

void Slabs::ReturnChunk(SizeClass& size_class, Item* chunk) {
  if (chunk == nullptr) return;
  Page* page = Page::Of(chunk);
  if (!page->vacating && page->IsFull(size_class.chunk_bytes)) {
    page->Leave(size_class.full_pages);
    page->Join(size_class.open_pages);
  }
  chunk->next = std::exchange(page->free_chunks, chunk);
  if (--page->used_chunks == 0 && page->vacating) ReleasePage(size_class, page);
}

void Slabs::Vacate(int slab_class, FunctionRef<void(Item*)> move) {
  SizeClass& size_class = classes_[slab_class];
  LockGuard guard(size_class.lock);
  ReturnChunk(size_class, std::exchange(size_class.loose_chunk, nullptr));
  Page*& list = size_class.open_pages != nullptr ? size_class.open_pages : size_class.full_pages;
  Page* page = list;
  if (page == nullptr) return;
  for (Page* other = page; other != nullptr; other = other->next) {
    if (other->used_chunks <= page->used_chunks) page = other;
  }
  page->Leave(list);
  page->vacating = true;
  ++size_class.vacating_pages;
  vacating_bytes_ += kPageBytes;
  size_class.bytes -= kPageBytes;
  size_class.used_chunks -= page->used_chunks;
  // Keeps the page while we walk it. No chunk of it is handed out any more, so a chunk that
  // is free stays so.
  ++page->used_chunks;
  guard.unlock();
  for (size_t offset = 0; offset < page->carved_bytes; offset += size_class.chunk_bytes) {
    Item* item = page->ChunkAt(offset);
    uint32_t references = item->references;
    while (references >= Item::kLinked &&
           !item->references.compare_exchange_weak(references, references + 1)) {
    }
    if (references >= Item::kLinked) move(item);
  }
  guard.lock();
  if (--page->used_chunks == 0) ReleasePage(size_class, page);
}

void Slabs::ReleaseEmptyPages() {
  for (int slab_class = 1; slab_class < last_class_; ++slab_class) {
    SizeClass& size_class = classes_[slab_class];
    const LockGuard guard(size_class.lock);
    ReturnChunk(size_class, std::exchange(size_class.loose_chunk, nullptr));
    for (Page* next = size_class.open_pages; next != nullptr;) {
      Page* page = std::exchange(next, next->next);
      if (page->used_chunks != 0) continue;
      page->Leave(size_class.open_pages);
      size_class.bytes -= kPageBytes;
      ReleasePage(size_class, page);
    }
  }
}

bool Slabs::Charge(size_t bytes, Growth growth) {
  if (growth == Growth::kNone) return false;
  const uint64_t most = options_.ceiling_bytes != nullptr
                            ? std::min(limit_bytes(), options_.ceiling_bytes->load())
                            : limit_bytes();
  size_t total = total_bytes_;
  do {
    if (growth == Growth::kWithinLimit && total + bytes > most) return false;
  } while (!total_bytes_.compare_exchange_weak(total, total + bytes));
  return true;
}

Slabs::Page* Slabs::NewPage() {
  const LockGuard guard(spare_lock_);
  void* memory = spare_pages_;
  if (memory != nullptr) {
    spare_pages_->Leave(spare_pages_);
  } else {
    memory = MapAligned(kPageBytes);
  }
  return memory != nullptr ? new (memory) Page() : nullptr;
}

void Slabs::ReleasePage(SizeClass& size_class, Page* page) {
  if (page->vacating) {
    --size_class.vacating_pages;
    vacating_bytes_ -= kPageBytes;
  }
  total_bytes_ -= kPageBytes;
  Unpoison(page, kPageBytes);
  if (options_.preallocate) {
    const LockGuard guard(spare_lock_);
    page->Join(spare_pages_);
  } else {
    munmap(page, kPageBytes);
  }
}

}  // namespace memlink
