// How a block stores its masks: whole, or *narrow*.
//
// The first ordering field differs little within a block. So a narrow mask holds only that field's
// offset from the block's base, and the later fields move down to close the gap:
//
//   whole    | later fields |   ordering field   | earlier fields | tag |
//   narrow               | later fields | offset | earlier fields | tag |
#pragma once

#include <cstdint>

namespace memlink {

// The default leaves masks whole. The base plus any offset must lie within the field.
struct MaskCodec {
  uint64_t base = 0;          // Shifted as the field is.
  uint64_t low = UINT64_MAX;  // The bits up to the offset's highest.
  int gap = 0;                // How many bits of the field are left out.

  bool Reaches(uint64_t mask) const { return Widen(Narrow(mask - base)) == mask - base; }
  // Needs Reaches.
  uint64_t Encode(uint64_t mask) const { return Narrow(mask - base); }
  uint64_t Decode(uint64_t stored) const { return base + Widen(stored); }

  // These two move the bits of the other fields.
  uint64_t Narrow(uint64_t bits) const { return (bits & low) | (bits >> gap & ~low); }
  uint64_t Widen(uint64_t bits) const { return (bits & low) | (bits & ~low) << gap; }

  bool operator==(const MaskCodec&) const = default;
};

}  // namespace memlink
