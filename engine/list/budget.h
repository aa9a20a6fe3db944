// How much work a command may do before it has to move to a slower thread, and how much it did.
#pragma once

#include <cstdint>
#include <utility>

#include "base/give_way.h"

namespace memlink {

class Budget {
 public:
  // A unit is roughly a tenth of a microsecond.
  static constexpr int64_t kMillisecond = 10'000;
  static constexpr int kMaskBytesScanned = 512;  // For one unit.
  static constexpr int kValueBytesCopied = 512;  // For one unit.
  static constexpr int kRowsRead = 4;            // For one unit.
  static constexpr int64_t kKeyScan = 2;
  static constexpr int64_t kNodeScan = 4;
  static constexpr int64_t kBlockSearch = 8;
  static constexpr int64_t kElementIndexing = 1;
  static constexpr int64_t kElementChange = 2;
  static constexpr int64_t kIndexChange = 6;
  static constexpr int64_t kBlockChange = 16;

  explicit Budget(int64_t units = INT64_MAX, bool scan_for_values = false)
      : units_(units), scan_for_values_(scan_for_values) {}

  // Returns whether there was enough.
  bool Spend(int64_t units) {
    const int64_t before = std::exchange(spent_, spent_ + units);
    if (before / kUnitsBetweenTurns != spent_ / kUnitsBetweenTurns) GiveWay();
    return spent_ <= units_;
  }
  // With what was asked for in vain.
  int64_t spent() const { return spent_; }
  // Whether to search a long list without a value index, there being no memory for one.
  bool scan_for_values() const { return scan_for_values_; }

 private:
  static constexpr int64_t kUnitsBetweenTurns = 128;

  int64_t units_;
  int64_t spent_ = 0;
  bool scan_for_values_;
};

}  // namespace memlink
