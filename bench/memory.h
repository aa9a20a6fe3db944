// The resident memory of lists, beside Redis's.
#pragma once

#include <string>

namespace memlink::bench {

void Memory(const std::string& memlinkd);

}  // namespace memlink::bench
