// memcached's text protocol. Lines that it does not know go to the extensions.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "host/protocols/items.h"
#include "host/protocols/prefetch_window.h"

namespace memlink::host {

class TextProtocol : public Protocol {
 public:
  static constexpr size_t kMaxLineBytes = 8 << 10;
  static constexpr size_t kMaxKeysLineBytes = 64 << 20;  // Of get, gets, gat and gats.

  explicit TextProtocol(Connection& connection) : connection_(connection), item_(connection) {}
  ~TextProtocol() override;

  // A subclass times each call from the connection, so inner calls must name this class.
  Step Next() override;
  std::optional<ReplyTag> TagReply(abi::ErrorForm form) const override;
  void WriteUnconfirmed(const ReplyTag& tag, std::string_view text, Buffer& out) const override;

  // For timing requests.
  bool is_inside_request() const { return state_ != State::kLine; }
  // Whether an extension has taken a line since the last call. Only between requests.
  bool TakeExtensionUse() { return std::exchange(extension_, nullptr) != nullptr; }

 private:
  // A request's line stays in the input until the request is answered or its data is asked for.
  Step ReadLine();
  Step WaitForInput();
  Step Dispatch(std::string_view line);
  Step DispatchLong(std::string_view line);
  // A line of keys is checked and served in steps, so that it does not keep the worker.
  Step BeginKeys(std::string_view line, std::string_view name, size_t keys_offset);
  Step CheckKeys();
  Step ContinueGet();
  Step ContinueGat();
  Step BeginStore(abi::StoreOperation operation);
  Step FinishStore();
  Step Delete();
  Step Calculate(bool increment);
  Step FlushAll();
  Step Verbosity();
  Step Stats();
  Step RefreshCertificates();
  Step OfferToExtensions(std::string_view line);
  Step RunExtension(int count, abi::Token* tokens);

  // As in memcached, a last word `noreply` counts even where an argument should be.
  bool NoteNoreply();
  // Ends the request.
  Step Reply(std::string_view line);
  // For a result that the command has no reply of its own for.
  Step Fail(abi::Result result);
  void DropLine() { connection_.Consume(std::exchange(line_bytes_, 0)); }

  enum class State { kLine, kCheckingKeys, kGet, kGat, kValue, kValueEnd, kExtensionData };

  Connection& connection_;
  State state_ = State::kLine;
  size_t scanned_bytes_ = 0;  // Of a line whose end has not come.
  size_t line_bytes_ = 0;     // With its end.
  PrefetchWindow prefetch_;
  std::vector<std::string_view> words_;
  bool noreply_ = false;

  size_t next_key_ = 0;  // Offsets in the line.
  size_t checked_end_ = 0;
  size_t keys_end_ = 0;
  bool with_cas_ = false;
  std::string gat_head_;  // The name and the lifetime. Empty unless this is a long gat.

  HeldItem item_;
  char value_end_[2] = {};

  abi::TextExtension* extension_ = nullptr;
  Buffer line_copy_;
  std::vector<abi::Token> tokens_;
};

}  // namespace memlink::host
