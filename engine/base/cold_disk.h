// The key-value store under the cold store. memlink_cold.so makes one of RocksDB.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "include/memlink/status.h"

namespace memlink {

// Thread-safe. It starts empty, and nothing in it outlasts the object. Its methods may wait for the
// disk, fail with kDisk, and throw std::bad_alloc.
class ColdDisk {
 public:
  struct Options {
    std::string path;  // Of an empty folder.
    uint64_t buffer_bytes;
    uint64_t cache_bytes;
    uint64_t open_files;
  };
  struct Figures {
    uint64_t file_bytes = 0;
    uint64_t memory_bytes = 0;
  };

  virtual ~ColdDisk() = default;

  virtual Status Put(std::string_view key, std::string_view value) = 0;
  // Fails unless it has just what was put.
  virtual Status Get(std::string_view key, std::string& value) = 0;
  virtual Status Remove(std::string_view key) = 0;
  // Does not wait for the disk.
  virtual Figures figures() = 0;
};

// What memlink_cold.so exports, under the name kColdModuleSymbol.
struct ColdModule {
  const char* (*build_description)();  // It stays first, as it tells whether the rest is usable.
  Status (*open)(const ColdDisk::Options& options, std::unique_ptr<ColdDisk>& disk);
};
inline constexpr char kColdModuleSymbol[] = "memlink_cold_module";

}  // namespace memlink
