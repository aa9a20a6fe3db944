// How much work a command may do before it has to move to a slower thread.
#pragma once

#include <cstdint>
#include <utility>

#include "common/give_way.h"

namespace memlink {

class Budget {
 public:
  // A unit is roughly a tenth of a microsecond.
  static constexpr int64_t kBlockScan = 1;
  static constexpr int64_t kElementChange = 2;
  static constexpr int64_t kBlockChange = 16;

  explicit Budget(int64_t units = INT64_MAX, bool scan_for_values = false)
      : units_(units), scan_for_values_(scan_for_values) {}

  // Returns whether there was enough.
  bool Spend(int64_t units) {
    const int64_t before = std::exchange(units_, units_ - units);
    if (before / kUnitsBetweenTurns != units_ / kUnitsBetweenTurns) GiveWay();
    return units_ >= 0;
  }
  // Whether to search a long list without a value index, there being no memory for one.
  bool scan_for_values() const { return scan_for_values_; }

 private:
  static constexpr int64_t kUnitsBetweenTurns = 128;

  int64_t units_;
  bool scan_for_values_;
};

}  // namespace memlink
