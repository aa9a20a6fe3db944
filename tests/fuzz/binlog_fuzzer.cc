// Starts a database on a log made from the input.
#include "tests/fuzz/file_fuzzer.h"
#include "tests/fuzz/fuzz.h"

namespace memlink {

void Fuzz(std::string_view input) {
  if (input.empty()) return;
  SimulatedDisk disk;
  if (input[0] % 2 == 0) {
    disk.SetContents("bin.log.1", std::string(input.substr(1)));
  } else {
    Binlog log(disk, {});
    MEMLINK_CHECK(log.Rotate().ok());
    ForEachBody(input.substr(1),
                [&](std::string_view body) { MEMLINK_CHECK(log.Append(body, 0).ok()); });
  }
  StartOn(disk);
}

}  // namespace memlink
