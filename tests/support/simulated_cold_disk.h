// A cold store's disk in memory, which fails when told to.
#pragma once

#include <atomic>
#include <map>
#include <mutex>

#include "base/check.h"
#include "engine/base/cold_disk.h"

namespace memlink {

class SimulatedColdDisk final : public ColdDisk {
 public:
  Status Put(std::string_view key, std::string_view value) override {
    if (Fails(fails_one_write_in)) return {Code::kDisk, "No space left on device"};
    const std::lock_guard guard(mutex_);
    MEMLINK_CHECK(values_.emplace(key, value).second);
    return {};
  }
  Status Get(std::string_view key, std::string& value) override {
    if (Fails(fails_one_read_in)) return {Code::kDisk, "block checksum mismatch"};
    const std::lock_guard guard(mutex_);
    const auto found = values_.find(key);
    // Nobody may read a record that has been swept.
    MEMLINK_CHECK(found != values_.end());
    value = found->second;
    return {};
  }
  Status Remove(std::string_view key) override {
    if (Fails(fails_one_write_in)) return {Code::kDisk, "No space left on device"};
    const std::lock_guard guard(mutex_);
    if (const auto found = values_.find(key); found != values_.end()) values_.erase(found);
    return {};
  }
  Figures figures() override {
    const std::lock_guard guard(mutex_);
    Figures figures;
    for (const auto& [key, value] : values_) figures.file_bytes += value.size();
    return figures;
  }

  // 0 is never.
  std::atomic<uint64_t> fails_one_write_in = 0;
  std::atomic<uint64_t> fails_one_read_in = 0;

 private:
  bool Fails(uint64_t one_in) { return one_in != 0 && ++calls_ % one_in == 0; }

  std::atomic<uint64_t> calls_ = 0;
  std::mutex mutex_;
  std::map<std::string, std::string, std::less<>> values_;
};

}  // namespace memlink
