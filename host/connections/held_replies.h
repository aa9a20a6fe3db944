// The replies that a connection holds back until their writes are on disk, or on slaves.
//
// A held reply lies in the output like any other, and nothing from its start on is sent. Replies
// are gathered in *batches*, and the engine waits for each batch as a whole.
//
// Invariants:
// - A position counts the bytes of all the connection's output, sent or not.
// - Replies are released in their order, whatever the order in which their batches finish.
// - The engine has a pointer to each batch that is submitted and not finished.
#pragma once

#include <atomic>
#include <functional>
#include <list>
#include <string>
#include <vector>

#include "base/bytes.h"
#include "base/function_ref.h"
#include "include/memlink/host_abi.h"

namespace memlink::host {

class Connection;

// What a protocol needs in order to give an error in place of a request's reply.
struct ReplyTag {
  abi::ErrorForm form = {};
  uint8_t opcode = 0;
  uint32_t opaque = 0;
};

// Belongs to its connection's thread. Methods that add something throw std::bad_alloc.
class HeldReplies {
 public:
  // With this many replies, or so many bytes from the first of them on, requests wait.
  static constexpr size_t kMaxReplies = 4096;
  static constexpr size_t kMaxBytes = 256 << 10;
  using WriteError = FunctionRef<void(const ReplyTag& tag, std::string_view text, Buffer& out)>;

  explicit HeldReplies(Connection& connection) : connection_(connection) {}

  bool empty() const { return count_ == 0; }
  // Both need a held reply.
  uint64_t start() const { return batches_.front().replies.front().start; }
  bool IsFull(uint64_t end) const { return count_ >= kMaxReplies || end - start() >= kMaxBytes; }
  size_t memory_bytes() const { return count_ * (sizeof(Reply) + sizeof(uint64_t)); }
  // Whether the engine may yet tell the connection of a batch.
  bool IsAwaited() const;

  // A reply is *open* from the engine's asking until its request has ended.
  void Open(const abi::ReplyToHold& reply, const ReplyTag& tag, uint64_t start);
  bool is_open() const { return is_open_; }
  void CallOnRelease(std::function<void()> call) { LastReply().on_release = std::move(call); }
  void Close(uint64_t end) {
    LastReply().end = end;
    is_open_ = false;
  }

  // Has the engine wait for the replies so far.
  void Submit() noexcept;
  // Releases those whose batches have finished, and replaces those that are not confirmed. `output`
  // starts at `position`.
  void Release(Buffer& output, uint64_t position, WriteError write_error);
  // For a connection whose output is gone. Only IsAwaited is of use afterwards.
  void Abandon() noexcept;

 private:
  struct Reply {
    uint64_t start;
    uint64_t end;
    ReplyTag tag;
    const char* error_start;
    std::function<void()> on_release;
  };
  struct Batch {
    Batch(Connection& connection, const abi::WriteTerms& terms)
        : connection(connection), terms(terms) {}

    Connection& connection;
    const abi::WriteTerms terms;
    std::vector<uint64_t> lines;
    std::vector<Reply> replies;
    bool is_submitted = false;
    // The engine's thread sets these, and the flag last.
    size_t safe_count = 0;
    std::string cause;
    std::atomic<bool> is_finished = false;
  };

  static void Finish(void* batch, size_t safe_count, const char* cause, size_t cause_size) noexcept;
  Reply& LastReply() { return batches_.back().replies.back(); }
  void ReplaceUnconfirmed(Buffer& output, uint64_t position, WriteError write_error);

  Connection& connection_;
  std::list<Batch> batches_;  // None is empty.
  size_t count_ = 0;
  bool is_open_ = false;
};

}  // namespace memlink::host
