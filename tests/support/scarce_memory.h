// A memory resource that fails when a test tells it to.
#pragma once

#include <atomic>
#include <memory_resource>

namespace memlink {

class ScarceMemory final : public std::pmr::memory_resource {
 public:
  explicit ScarceMemory(std::pmr::memory_resource* source) : source_(source) {}

  // After so many more allocations, all fail.
  void FailAfter(int64_t allocations) { left_ = allocations; }
  void Restore() { left_ = INT64_MAX; }

 private:
  void* do_allocate(size_t bytes, size_t alignment) override {
    if (left_-- <= 0) throw std::bad_alloc();
    return source_->allocate(bytes, alignment);
  }
  void do_deallocate(void* chunk, size_t bytes, size_t alignment) override {
    source_->deallocate(chunk, bytes, alignment);
  }
  bool do_is_equal(const memory_resource& other) const noexcept override { return this == &other; }

  std::pmr::memory_resource* source_;
  std::atomic<int64_t> left_ = INT64_MAX;
};

}  // namespace memlink
