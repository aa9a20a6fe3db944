// Reads the input as `-e` text, as a settings file, and as a namespace file.
#include <sys/mman.h>

#include <algorithm>
#include <cstring>

#include "base/check.h"
#include "base/unique_fd.h"
#include "engine/base/settings.h"
#include "tests/fuzz/fuzz.h"

namespace memlink {
namespace {

bool IsPrintable(std::string_view text) {
  return std::all_of(text.begin(), text.end(),
                     [](char byte) { return byte >= ' ' && byte <= '~'; });
}

void Load(std::string_view text) {
  Settings settings;
  MEMLINK_CHECK(IsPrintable(settings.Load(text).message()));
  MEMLINK_CHECK(settings
                    .Show("",
                          [](std::string_view /*name*/, std::string_view value) {
                            MEMLINK_CHECK(IsPrintable(value) && !value.empty() &&
                                          value.find(' ') == value.npos);
                          })
                    .ok());
}

}  // namespace

void Fuzz(std::string_view input) {
  // The fuzzer is not to open files of its own choosing.
  std::string lower(input);
  for (char& byte : lower) byte = static_cast<char>(std::tolower(static_cast<uint8_t>(byte)));
  if (lower.find("config_file") == std::string::npos) Load(input);

  const UniqueFd file(memfd_create("settings", 0));
  MEMLINK_CHECK(write(file.get(), input.data(), input.size()) ==
                static_cast<ssize_t>(input.size()));
  const std::string path = "/proc/self/fd/" + std::to_string(file.get());
  Load("config_file=" + path);

  NamespaceFile namespaces;
  const Status read = ReadNamespaceFile(path, namespaces);
  MEMLINK_CHECK(IsPrintable(read.message()));
  if (!read.ok()) return;
  NamespaceId id = 0;
  for (Namespace& space : namespaces.namespaces) space.id = ++id;
  const NamespaceTable table(std::move(namespaces));
  for (const Namespace& space : table.all()) MEMLINK_CHECK(table.Find(space.prefix) == space.id);
}

}  // namespace memlink
