// Times requests, for the latency histograms and the slow-command log.
#include "host/protocols/timed_protocol.h"

#include <endian.h>
#include <fmt/format.h>

#include <algorithm>
#include <chrono>

#include "base/mutex.h"
#include "base/text.h"
#include "host/connections/worker.h"
#include "host/process/host.h"
#include "host/protocols/binary_protocol.h"
#include "host/protocols/resp_protocol.h"
#include "host/protocols/text_protocol.h"
#include "net/address.h"

namespace memlink::host {
namespace {

using RequestClock = std::chrono::steady_clock;

constexpr int kSlowLinesPerSecond = 10;

constexpr std::string_view kOwnTextCommands[] = {
    "get",       "set",   "gets",      "delete",  "add",           "incr",
    "decr",      "cas",   "replace",   "append",  "prepend",       "bget",
    "flush_all", "stats", "verbosity", "version", "refresh_certs", "quit"};

// By opcode. A quiet form goes under the name of its loud one.
constexpr std::string_view kOpcodeNames[] = {
    "get",       "set",    "add",     "replace",   "delete", "incr", "decr",   "quit",
    "flush_all", "get",    "noop",    "version",   "get",    "get",  "append", "prepend",
    "stats",     "set",    "add",     "replace",   "delete", "incr", "decr",   "quit",
    "flush_all", "append", "prepend", "verbosity", "touch",  "gat",  "gat",    "other",
    "sasl",      "sasl",   "sasl",    "gat",       "gat"};

// What may be told of a request. It is read from the request's first bytes.
struct RequestLabel {
  std::string_view command = Latencies::kOther;
  std::string_view key;
};
using CommandName = std::array<char, Latencies::kMaxNameBytes>;

std::string_view TakeWord(std::string_view& line) {
  while (line.starts_with(' ')) line.remove_prefix(1);
  size_t size = 0;
  while (size < line.size() && line[size] != ' ' && line[size] != '\r' && line[size] != '\n')
    ++size;
  const std::string_view word = line.substr(0, size);
  line.remove_prefix(size);
  return word;
}

// A word counts as a command only if the server took it for one, so no client makes up a name.
RequestLabel LabelOf(TextProtocol& protocol, std::string_view head, CommandName& name) {
  const std::string_view word = TakeWord(head);
  const bool known = protocol.TakeExtensionUse() ||
                     std::ranges::find(kOwnTextCommands, word) != std::end(kOwnTextCommands);
  if (!known || word.empty() || word.size() > name.size()) return {};
  for (size_t i = 0; i < word.size(); ++i) {
    name[i] = static_cast<char>(word[i] >= 'A' && word[i] <= 'Z' ? word[i] + ('a' - 'A') : word[i]);
    if ((name[i] < 'a' || name[i] > 'z') && name[i] != '_') return {};
  }
  if (word == "gat" || word == "gats") TakeWord(head);
  return {{name.data(), word.size()}, TakeWord(head)};
}

RequestLabel LabelOf(BinaryProtocol& /*protocol*/, std::string_view head, CommandName& name) {
  if (head.size() < sizeof(binary::Header)) return {};
  const auto header = LoadAs<binary::Header>(head.data());
  if (header.magic != binary::kRequestMagic) return {};
  const std::string_view key = head.substr(
      std::min(head.size(), sizeof header + header.extras_size), be16toh(header.key_size));
  if (header.opcode < std::size(kOpcodeNames)) return {kOpcodeNames[header.opcode], key};
  if (TheHost().binary_routes[header.opcode].handler == nullptr) return {};
  return {{name.data(), fmt::format_to(name.data(), "0x{:02x}", header.opcode)}, key};
}

RequestLabel LabelOf(RespProtocol& protocol, std::string_view /*head*/, CommandName& /*name*/) {
  return protocol.command().empty() ? RequestLabel()
                                    : RequestLabel{protocol.command(), protocol.key()};
}

// Nothing if this second has had its lines. Otherwise, how many were left out before this one.
std::optional<uint64_t> AdmitSlowLine() {
  static Mutex mutex;
  static abi::RelTime second = 0;
  static int lines = 0;
  static uint64_t left_out = 0;
  const LockGuard guard(mutex);
  if (const abi::RelTime now = TheHost().now; std::exchange(second, now) != now) lines = 0;
  if (lines == kSlowLinesPerSecond) {
    ++left_out;
    return std::nullopt;
  }
  ++lines;
  return std::exchange(left_out, 0);
}

std::string ShownKey(std::string_view key) {
  size_t size = key.size();
  const abi::LoggedKey event = {key.data(), &size};
  Announce(abi::Event::kLoggedKey, nullptr, &event);
  return size < key.size() ? Quote(std::string(key.substr(0, size)) + "...") : Quote(key);
}

void LogSlowCommand(int fd, const RequestLabel& label, RequestClock::duration total,
                    RequestClock::duration deferred) {
  const std::optional<uint64_t> left_out = AdmitSlowLine();
  if (!left_out) return;
  using Milliseconds = std::chrono::duration<double, std::milli>;
  const Address peer = PeerAddressOf(fd);
  Say(abi::LogLevel::kWarning,
      fmt::format("slow command: {}{} from {} took {:.3f} ms, {:.3f} ms of it deferred{}",
                  label.command, label.key.empty() ? "" : " " + ShownKey(label.key),
                  peer.port != 0 ? peer.ToString() : "the Unix socket", Milliseconds(total).count(),
                  Milliseconds(deferred).count(),
                  *left_out != 0 ? fmt::format("; {} before it were left out", *left_out) : ""));
}

void RecordTime(Connection& client, Framing framing, const RequestLabel& label,
                RequestClock::duration running, RequestClock::duration deferred) {
  const RequestClock::duration total = running + deferred;
  if (Latencies* latencies = client.worker().latencies())
    latencies->Add(framing, label.command, total);
  const std::chrono::nanoseconds threshold = TheHost().options.slow_command_time;
  if (threshold.count() == 0 || total < threshold) return;
  client.counters().Add(Counter::kSlowRequests);
  LogSlowCommand(client.fd(), label, total, deferred);
}

template <typename Base, Framing kFraming>
class Timed final : public Base {
 public:
  explicit Timed(Connection& connection) : Base(connection), client_(connection) {}

  Protocol::Step Next() override {
    using Step = Protocol::Step;
    const RequestClock::time_point start = RequestClock::now();
    if (!begun_) {
      head_size_ = client_.input().copy(head_.data(), head_.size());
      running_ = deferred_ = {};
    }
    if (deferred_since_ && !client_.has_waited) deferred_ += start - *deferred_since_;
    deferred_since_.reset();
    client_.has_waited = false;
    const Step step = Base::Next();
    // Until a request is whole it is read again from its start.
    begun_ = step == Step::kDeferred || (step != Step::kClose && Base::is_inside_request());
    if (!begun_ && step == Step::kNeedsInput) return step;
    const RequestClock::time_point end = RequestClock::now();
    running_ += end - start;
    if (step == Step::kDeferred && !client_.IsBackedUp()) deferred_since_ = end;
    if (!begun_) Record();
    return step;
  }

 private:
  void Record() {
    CommandName name;
    const RequestLabel label = LabelOf(*this, {head_.data(), head_size_}, name);
    if (!client_.held_replies().is_open())
      return RecordTime(client_, kFraming, label, running_, deferred_);
    // To its client, the time for which a reply is held is no different from a deferral.
    client_.held_replies().CallOnRelease([&client = client_, command = std::string(label.command),
                                          key = std::string(label.key), running = running_,
                                          since = RequestClock::now() - deferred_] {
      RecordTime(client, kFraming, {command, key}, running, RequestClock::now() - since);
    });
  }

  Connection& client_;
  bool begun_ = false;
  std::array<char, 128> head_;
  size_t head_size_ = 0;
  RequestClock::duration running_ = {};
  RequestClock::duration deferred_ = {};
  std::optional<RequestClock::time_point> deferred_since_;
};

}  // namespace

std::unique_ptr<Protocol> NewTimedProtocol(Connection& connection, Framing framing) {
  using enum Framing;
  if (framing == kBinary) return std::make_unique<Timed<BinaryProtocol, kBinary>>(connection);
  if (framing == kResp) return std::make_unique<Timed<RespProtocol, kResp>>(connection);
  return std::make_unique<Timed<TextProtocol, kText>>(connection);
}

}  // namespace memlink::host
