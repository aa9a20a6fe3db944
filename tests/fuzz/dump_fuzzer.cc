// Starts a database on a dump made from the input.
#include "tests/fuzz/file_fuzzer.h"
#include "tests/fuzz/fuzz.h"

namespace memlink {

void Fuzz(std::string_view input) {
  if (input.empty()) return;
  SimulatedDisk disk;
  Binlog log(disk, {});
  Position position;
  Lineage lineage;
  MEMLINK_CHECK(log.Cut(position, lineage).ok());
  if (input[0] % 2 == 0) {
    disk.SetContents(kDumpName, std::string(input.substr(1)));
  } else {
    DumpWriter writer(disk);
    MEMLINK_CHECK(writer.Open().ok());
    ForEachBody(input.substr(1),
                [&](std::string_view body) { MEMLINK_CHECK(writer.WriteSection(body).ok()); });
    // The rest of that byte is the count of lists.
    MEMLINK_CHECK(writer.Finish(1, position, lineage, static_cast<uint8_t>(input[0]) / 2).ok());
  }
  StartOn(disk);
}

}  // namespace memlink
