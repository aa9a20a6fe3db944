// What a cluster lets a master do with its slaves.
#pragma once

#include <cstdint>

namespace memlink::sync {

// Thread-safe.
class Mandate {
 public:
  // Without one it confirms no write. Nor does it take a new slave, which might give up writes for
  // a master that is no longer one.
  virtual bool HasLease() const noexcept = 0;
  // Whether this slave's word counts: an election knows which slaves may hold an answered write.
  virtual bool IsWitness(uint64_t process) const noexcept = 0;
  // How many of them the next election will take each answered write to have reached.
  virtual uint64_t least_replicas() const noexcept = 0;

 protected:
  ~Mandate() = default;
};

}  // namespace memlink::sync
