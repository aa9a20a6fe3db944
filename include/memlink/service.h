// The typed interface through which the protocol extension runs commands in the engine.
//
// It is private to one build: the extension uses it only if the engine's description equals its
// own BuildDescription().
#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <span>
#include <string_view>

#include "include/memlink/command.h"
#include "include/memlink/host_abi.h"
#include "include/memlink/item_service.h"
#include "include/memlink/status.h"

namespace memlink {

// A packed mask, from its lowest bit up:  | tag | first field | second field | ...
inline constexpr uint64_t kTagBit = 1;

struct Element {
  // In an integer list: big-endian without leading zero bytes, and at least one byte.
  std::string_view value;
  uint64_t mask;
};

// At least the bytes of the values as replies hold them. Short values need not be looked at.
inline size_t MostValueBytes(const ListOptions& options, std::span<const Element> rows) {
  if (!options.has_long_values()) return rows.size() * std::max<size_t>(options.valuelen, 8);
  size_t bytes = 0;
  for (const Element& row : rows) bytes += row.value.size();
  return bytes;
}

struct IntegerElement {
  uint64_t number;
  uint64_t mask;
};

// Elements in the form that is quickest to write out.
struct ElementRun {
  size_t count;
  // Those of an integer list.
  const IntegerElement* integers = nullptr;
  // Or else neighbours as they lie in a block, with values of one size and masks of one byte.
  const char* values = nullptr;  // Of the first one to be taken.
  const uint8_t* masks = nullptr;
  ptrdiff_t step = 1;  // 1, or -1 towards the head.
  size_t width = 0;
};

// Takes the body of a reply. Its methods may throw std::bad_alloc, and may run on any thread.
class ReplySink {
 public:
  // Drops what it has taken so far; the command is about to run again.
  virtual void Clear() = 0;
  // The elements are valid during the call only.
  virtual void AddRows(const ListOptions& options, std::span<const Element> rows) = 0;
  // A faster way to the same. Returns false to get these elements through AddRows instead.
  virtual bool AddRun(const ListOptions& /*options*/, const ElementRun& /*run*/) { return false; }
  // A row of a merge, from the list at that place among the command's keys.
  virtual void AddMergedRow(uint64_t place, const ListOptions& options, const Element& row) = 0;
  virtual void AddLine(std::string_view line) = 0;
  // Says which list the rows that follow are from.
  virtual void AddKey(std::string_view key) { AddLine(key); }
  // The bytes that the body has so far.
  virtual size_t size() const { return 0; }

 protected:
  ~ReplySink() = default;
};

// One command on its way through the engine.
class Request {
 public:
  Command command;
  abi::Cookie cookie = nullptr;  // The connection that it came on.
  bool noreply = false;          // Nobody waits for the outcome, so it need not wait for the disk.
  Status status;
  uint64_t number = 0;  // The <n> of `200 <n>`, or how many rows were taken out.
  std::chrono::steady_clock::time_point wait_start;  // Of a command with `wait=`.

  // If it is set, memlinkd may hold a write's reply back, and the request then need not wait.
  std::optional<abi::ErrorForm> held_as;
  // What a write's reply waits for. The engine sets all but `terms.replicas` in Confirm.
  struct {
    abi::WriteTerms terms;
    uint64_t line = 0;                // Where the log ended after the write.
    std::span<const uint64_t> lines;  // That line, or those of a batch. A failure cuts it short.
    const char* error_start = "";
  } confirmation;

  virtual ReplySink& sink() = 0;
  // Called once, from an engine thread that holds no lock, if Execute returned false.
  virtual void OnFinished() = 0;

 protected:
  ~Request() = default;
};

// What a request that has not run yet seems to ask for. Nothing in it has been checked.
struct ListPrefetchHint {
  Op op;
  bool from_tail;
  std::string_view key;
  std::string_view data;
  std::string_view pattern;  // Its mask or its filter.
  uint64_t position;         // Its `pos` or its `from`.
  uint64_t count;
};

class Service {
 public:
  // Never waits for the disk or for long work. Returns whether the request is finished; if not,
  // it must stay alive and untouched until its OnFinished.
  virtual bool Execute(Request& request) noexcept = 0;
  // These two return the same, and set `status` only on failure. One waits until what has been
  // logged is as safe as the settings and the terms ask; the other only lets the host take a turn.
  virtual bool Confirm(Request& request) noexcept = 0;
  virtual bool Yield(Request& request) noexcept = 0;
  // The same for bringing the cold item with the command's key into memory.
  virtual bool LoadItem(Request& request) noexcept = 0;
  // Starts to load what up to kMaxPrefetchHints coming commands will need into the processor's
  // cache. Returns whether that was worth the call.
  virtual bool PrefetchFor(std::span<const ListPrefetchHint> hints) noexcept = 0;
  // Counts a `noreply` write that failed.
  virtual void CountSilentFailure() noexcept = 0;

 protected:
  ~Service() = default;
};

// What our engine's handle points to.
struct EngineHandle {
  abi::Engine engine;
  Service* service;
  ItemService* items;
};

// "MemLink <version> (build <digest of the modules' sources>)". The build generates it.
const char* BuildDescription();

}  // namespace memlink
