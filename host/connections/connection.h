// One client's socket and buffers, and the loop that runs its requests.
#pragma once

#include <chrono>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "base/bytes.h"
#include "base/intrusive_list.h"
#include "host/connections/buffer_pool.h"
#include "host/connections/connection_table.h"
#include "host/connections/held_replies.h"
#include "host/connections/transport.h"
#include "host/metrics/stats.h"
#include "host/protocols/framing.h"
#include "net/events.h"

namespace memlink::host {

class Worker;

// Turns a connection's input into calls to the modules, and their results into its output.
class Protocol {
 public:
  enum class Step {
    kDone,  // With a request, or a part of one.
    kNeedsInput,
    kDeferred,  // Next repeats the call once the module has notified the host.
    kClose,     // After sending what has been written.
    kLoggedIn,  // The real protocol takes over.
  };

  virtual ~Protocol() = default;
  // Throws std::bad_alloc, which closes the connection.
  virtual Step Next() = 0;

  // During Next. Nothing if the request's reply cannot be replaced, and so must not be held.
  virtual std::optional<ReplyTag> TagReply(abi::ErrorForm form) const { return ReplyTag{form}; }
  // What takes the place of a held reply whose write is not confirmed. `text` is printable.
  virtual void WriteUnconfirmed(const ReplyTag& /*tag*/, std::string_view /*text*/,
                                Buffer& /*out*/) const {}
};

// Belongs to its worker's thread. Its address is the cookie that modules see.
//
// Requests wait while too many replies are unsent: the connection is then backed up. But a client
// may send a whole batch before it reads, and would wait for ever if the server stopped reading
// too. So a backed-up connection reads ahead while the limit on buffers leaves room, and each byte
// read ahead allows one more byte of unsent replies. Neither buffer then outgrows the smaller of
// the batch's requests and its replies.
class Connection : public ListLinks<Connection> {
 public:
  static Connection& Of(abi::Cookie cookie) {
    return *static_cast<Connection*>(const_cast<void*>(cookie));
  }

  Connection(Worker& worker, UniqueFd socket, bool tls);
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;
  ~Connection();

  int fd() const { return transport_.fd(); }
  Worker& worker() const { return worker_; }
  Counters& counters() const { return counters_; }

  // For protocols.
  std::string_view input() const {
    return {input_.view().data() + consumed_, input_.size() - consumed_};
  }
  void Consume(size_t bytes) { consumed_ += bytes; }
  // The next `bytes` of input go to `target`, or nowhere if it is null. Returns whether they all
  // have; if not, Next is not called until they have.
  bool Transfer(char* target, size_t bytes);
  // Whether a request of this size should wait in the input until it is whole, as half-sent ones
  // have set enough of the engine's memory aside.
  bool MustGather(size_t request_bytes) const {
    return input().size() < request_bytes && IsCrowded(request_bytes);
  }
  Buffer& output() { return output_; }
  bool IsBackedUp() const {
    return output_.size() - sent_ >= kOutputLimitBytes + read_ahead_bytes_;
  }
  // For the callbacks of modules, which must not throw. Failing closes the connection.
  template <typename Write>
  bool TryWrite(Write write) noexcept {
    try {
      write(output_);
    } catch (const std::bad_alloc&) {
      broken_ = true;
    }
    return !broken_;
  }
  // What an extension is given to write its reply with.
  static abi::Result Respond(abi::Cookie cookie, int size, const char* bytes);
  // See abi::ReplyToHold. Returns whether it does.
  bool HoldReply(const abi::ReplyToHold& reply) noexcept;
  // For a protocol that then returns kDeferred. Next is called again after that time.
  void Pause(std::chrono::milliseconds time);
  HeldReplies& held_replies() { return held_; }
  Protocol& protocol() { return *protocol_; }

  // For the worker. After any of these, the connection may be gone.
  void Resume(std::optional<abi::Result> result);  // Of the deferred request, if that has ended.
  void Stop();
  void CloseIfOverdue();

  // For the limit on buffers.
  size_t held_bytes() const { return holding_.bytes; }
  bool is_deferred() const { return state_ == State::kDeferred; }
  uint64_t ticket() const { return ticket_; }
  // Gives up the room in its buffers that it does not use.
  void Compact() noexcept;
  // Frees all that it holds now, and closes soon. Not while it is deferred.
  void Evict() noexcept;

  void* module_data = nullptr;
  std::string user;                   // Who has logged in, if anybody has.
  bool has_paused_for_login = false;  // The attempt that is in its input has waited its time.
  // Set while it is deferred, if that is as the client asked. The time is then not the server's.
  bool has_waited = false;
  // The worker guards these with its lock.
  Connection* next_resumed = nullptr;
  bool resume_queued = false;
  std::optional<abi::Result> resume_result;

 private:
  static constexpr size_t kOutputLimitBytes = 256 << 10;

  enum class State {
    kReading,
    kYielded,  // Has requests left, and waits for its next turn.
    kBackedUp,
    kHolding,  // Holds as many replies as it may, and reads nothing.
    kDeferred,
    kFinishing,  // Sends its last replies, and drops input.
    kLingering,  // Drops input for a moment, as closing on it would reset the last replies away.
  };

  void OnEvent(int fd, int what);
  // Does what can be done now, then waits for the right event or closes.
  void Drive(bool readable);
  // These return false if the connection is to be dropped.
  bool Advance(bool readable);
  bool AwaitNextTurn(bool write);
  bool Receive();
  bool Send();
  bool Watch(bool read, bool write);
  bool Linger();
  bool WantsInput() const;
  bool is_answered() const { return output_.empty() && held_.empty(); }
  // A position, as HeldReplies counts them.
  uint64_t output_end() const { return all_sent_bytes_ + (output_.size() - sent_); }
  size_t SendableBytes() const {
    return (held_.empty() ? output_end() : held_.start()) - all_sent_bytes_;
  }
  void ReleaseReplies();
  void RunRequests();
  void ChooseProtocol();
  const char* StateName() const;
  bool ContinueTransfer();
  // Ends its dealings with the modules.
  void Detach();
  // At the end of a turn, returns the buffers that are empty and counts the others.
  void Settle();
  void NoteHolding();
  void Recount();
  bool IsCrowded(size_t request_bytes) const;
  bool HasRoomToReadAhead() const;

  Worker& worker_;
  Counters& counters_;
  BufferPool& pool_;
  Transport transport_;
  SocketEntry entry_{fd(), SocketEntry::kWaiting};
  const abi::RelTime opened_ = entry_.last_command;
  Event read_event_;
  Event write_event_;
  Event timer_;
  bool watching_read_ = false;
  bool watching_write_ = false;
  State state_ = State::kReading;
  bool broken_ = false;
  bool stopping_ = false;
  bool is_paused_ = false;
  bool needs_login_;
  Framing framing_ = Framing::kText;
  bool attached_ = true;
  Buffer input_;
  size_t consumed_ = 0;
  bool input_ended_ = false;
  size_t read_ahead_bytes_ = 0;  // Read while backed up, less what has been sent since.
  char* transfer_target_ = nullptr;
  size_t transfer_bytes_ = 0;
  size_t pinned_bytes_ = 0;  // The size of what this request's data goes into.
  Buffer output_;
  size_t sent_ = 0;
  uint64_t all_sent_bytes_ = 0;
  HeldReplies held_{*this};
  BufferPool::Holding holding_;
  uint64_t ticket_ = 0;  // From when it began to hold memory, or last finished a request.
  std::unique_ptr<Protocol> protocol_;
};

}  // namespace memlink::host
