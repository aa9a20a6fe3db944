// How much work a command may do before it has to move to a slower thread.
#pragma once

#include <cstdint>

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
  bool Spend(int64_t units) { return (units_ -= units) >= 0; }
  // Whether to search a long list without a value index, there being no memory for one.
  bool scan_for_values() const { return scan_for_values_; }

 private:
  int64_t units_;
  bool scan_for_values_;
};

}  // namespace memlink
