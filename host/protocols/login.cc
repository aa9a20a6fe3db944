// All that a connection can do before it has logged in.
#include "host/protocols/login.h"

#include <endian.h>
#include <fmt/format.h>

#include "base/text.h"
#include "host/process/host.h"
#include "host/protocols/login_throttle.h"
#include "net/address.h"

namespace memlink::host {
namespace {

// These bound what a stranger makes the server hold, and its guesses on one connection.
constexpr size_t kMaxLoginLineBytes = 2048;
constexpr size_t kMaxLoginDataBytes = 1024;
constexpr int kMaxRequestsBeforeLogin = 100;
constexpr int kMaxLoginFailures = 5;

constexpr uint8_t kSaslListMechanisms = 0x20;
constexpr uint8_t kSaslAuthenticate = 0x21;
constexpr uint8_t kSaslStep = 0x22;
constexpr SaslReply kSaslFailure = {binary::kDenied, "Auth failure."};

// Clients know this word, and WRONGPASS.
constexpr std::string_view kNoAuth = "-NOAUTH log in first, with AUTH user password\r\n";

// Acts on the verdict, and returns it.
bool ConcludeLogin(Connection& connection, std::string_view user, bool admitted) {
  connection.has_paused_for_login = false;
  if (admitted) {
    connection.user = user;
    connection.counters().Add(Counter::kLogins);
  } else {
    NoteFailedLogin(connection.counters(), connection.fd(), user);
  }
  return admitted;
}

void RefuseRespLogin(Connection& connection, std::string_view user) {
  ConcludeLogin(connection, user, false);
  connection.output().Append(
      "-WRONGPASS the user or the password is wrong; a password alone is that of the user "
      "'default'\r\n");
}

// The size of the data, if the line is `set key flags exptime bytes`.
std::optional<uint32_t> LoginDataBytes(std::string_view line) {
  int count = 0;
  for (Splitter words(Trim(line), ' '); !words.done();) {
    const std::string_view word = words.Next();
    if (word.empty()) continue;
    if (++count == 1 && word != "set") break;
    if (count == 5) return ParseSigned<uint32_t>(word);
  }
  return std::nullopt;
}

// The message is `role\0user\0password`.
std::string_view UserOfPlain(std::string_view message) {
  Splitter fields(message, '\0');
  fields.Next();
  return fields.Next();
}

// Nobody may act in another's role.
bool AdmitsPlain(std::string_view message) {
  Splitter fields(message, '\0');
  const std::string_view role = fields.Next();
  const std::string_view user = fields.Next();
  const std::string_view password = fields.Next();
  return TheHost().passwords.Admits(user, password) && fields.done() &&
         (role.empty() || role == user);
}

}  // namespace

bool PausesForLogin(Connection& connection, std::string_view user) {
  if (connection.has_paused_for_login) return false;
  const std::chrono::milliseconds delay = TheLoginThrottle().DelayOf(connection.fd(), user);
  if (delay.count() != 0) connection.Pause(delay);
  return connection.has_paused_for_login = delay.count() != 0;
}

bool PausesForSasl(Connection& connection, uint8_t opcode, std::string_view message) {
  return opcode == kSaslAuthenticate && PausesForLogin(connection, UserOfPlain(message));
}

void NoteFailedLogin(Counters& counters, int socket, std::string_view user) {
  TheLoginThrottle().NoteFailure(socket, user);
  counters.Add(Counter::kLogins);
  counters.Add(Counter::kLoginFailures);
  // Not even the user's name is shown, as it may be a password in the wrong place.
  if (IsLogged(abi::LogLevel::kInfo)) {
    Say(abi::LogLevel::kInfo,
        fmt::format("a login from {} failed", PeerAddressOf(socket).ToString()));
  }
}

Status CheckModulesKeepLogin() {
  const char* objection = nullptr;
  const abi::LoginCheck event = {&objection};
  Announce(abi::Event::kLoginCheck, nullptr, &event);
  return objection == nullptr ? Status() : BadArgument(objection);
}

Login::Login(Connection& connection, Framing framing)
    : connection_(connection),
      framing_(framing),
      arrays_(connection, kMaxLoginLineBytes, kNoAuth) {}

Protocol::Step Login::Next() {
  const Step step = framing_ == Framing::kBinary ? NextPacket()
                    : framing_ == Framing::kResp ? NextArray()
                                                 : NextLine();
  if (step != Step::kDone) return step;
  return ++requests_ < kMaxRequestsBeforeLogin && failures_ < kMaxLoginFailures ? step
                                                                                : Step::kClose;
}

Protocol::Step Login::NextLine() {
  constexpr std::string_view kUnauthenticated = "CLIENT_ERROR unauthenticated";
  const std::string_view input = connection_.input();
  const size_t end = input.substr(0, kMaxLoginLineBytes).find('\n');
  if (end == std::string_view::npos) {
    if (input.size() < kMaxLoginLineBytes) return Step::kNeedsInput;
    Reply(kUnauthenticated);
    return Step::kClose;
  }
  const std::optional<size_t> size = LoginDataBytes(input.substr(0, end));
  if (!size || *size > kMaxLoginDataBytes) {
    connection_.Transfer(nullptr, end + 1 + (size ? *size + 2 : 0));
    return Reply(kUnauthenticated);
  }
  const std::string_view data = input.substr(end + 1, *size + 2);
  if (data.size() < *size + 2) return Step::kNeedsInput;
  const std::string_view both = Trim(data);
  const size_t space = both.find(' ');
  const std::string_view user = both.substr(0, space);
  const std::string_view flaw =
      !data.ends_with("\r\n")           ? "CLIENT_ERROR bad command line termination"
      : space == std::string_view::npos ? "CLIENT_ERROR bad authentication token format"
                                        : "";
  if (flaw.empty() && PausesForLogin(connection_, user)) return Step::kDeferred;
  connection_.Consume(end + 1 + data.size());
  if (!flaw.empty()) return Reply(flaw);
  if (!ConcludeLogin(connection_, user,
                     TheHost().passwords.Admits(user, Trim(both.substr(space))))) {
    ++failures_;
    return Reply("CLIENT_ERROR authentication failure");
  }
  Reply("STORED");
  return Step::kLoggedIn;
}

Protocol::Step Login::NextPacket() {
  const std::string_view input = connection_.input();
  if (!input.empty() && static_cast<uint8_t>(input[0]) != binary::kRequestMagic)
    return Step::kClose;
  if (input.size() < sizeof(binary::Header)) return Step::kNeedsInput;
  const auto header = LoadAs<binary::Header>(input.data());
  const size_t key_size = be16toh(header.key_size);
  const size_t body_size = be32toh(header.body_size);
  if (header.extras_size == 0 && key_size <= body_size && body_size <= kMaxLoginDataBytes) {
    const std::string_view body = input.substr(sizeof header, body_size);
    if (body.size() < body_size) return Step::kNeedsInput;
    if (PausesForSasl(connection_, header.opcode, body.substr(key_size))) return Step::kDeferred;
    connection_.Consume(sizeof header + body_size);
    // Clients ask for it as they connect.
    if (header.opcode == binary::kVersion) {
      Reply(header, binary::kSuccess, kProtocolLevel);
      return Step::kDone;
    }
    if (const std::optional<SaslReply> reply = AnswerSasl(
            connection_, header.opcode, body.substr(0, key_size), body.substr(key_size))) {
      Reply(header, reply->status, reply->text);
      if (reply->status != binary::kSuccess) ++failures_;
      return header.opcode == kSaslAuthenticate && reply->status == binary::kSuccess
                 ? Step::kLoggedIn
                 : Step::kDone;
    }
  }
  Reply(header, kSaslFailure.status, kSaslFailure.text);
  return Step::kClose;
}

Protocol::Step Login::NextArray() {
  if (const std::optional<Step> step = arrays_.Read()) return *step;
  const std::optional<RespLogin> login = FindRespLogin(arrays_.words());
  if (login && PausesForLogin(connection_, login->user)) return Step::kDeferred;
  // The request stays in the input, as its reply is the real protocol's to give.
  if (login && TheHost().passwords.Admits(login->user, login->password)) {
    connection_.user = login->user;
    return Step::kLoggedIn;
  }
  const bool quits = IsWord({arrays_.words()[0].value, arrays_.words()[0].length}, "quit");
  if (login) {
    ++failures_;
    RefuseRespLogin(connection_, login->user);
  } else {
    connection_.output().Append(quits ? "+OK\r\n" : kNoAuth);
  }
  arrays_.Drop();
  return quits ? Step::kClose : Step::kDone;
}

Protocol::Step Login::Reply(std::string_view line) {
  connection_.output().Append(line);
  connection_.output().Append("\r\n");
  return Step::kDone;
}

void Login::Reply(const binary::Header& request, binary::Response status, std::string_view text) {
  binary::Header header{};
  header.magic = binary::kResponseMagic;
  header.opcode = request.opcode;
  header.vbucket_or_status = htobe16(status);
  header.body_size = htobe32(text.size());
  header.opaque = request.opaque;
  connection_.output().AppendFixed(header);
  connection_.output().Append(text);
}

std::optional<RespLogin> FindRespLogin(std::span<const abi::Token> words) {
  const auto word = [&](size_t i) { return std::string_view(words[i].value, words[i].length); };
  if (IsWord(word(0), "auth") && words.size() == 2) return RespLogin{"default", word(1)};
  if (IsWord(word(0), "auth") && words.size() == 3) return RespLogin{word(1), word(2)};
  if (!IsWord(word(0), "hello")) return std::nullopt;
  // After the version, SETNAME and a name may come first.
  for (size_t i = 2; i + 2 < words.size(); i += 2) {
    if (IsWord(word(i), "auth")) return RespLogin{word(i + 1), word(i + 2)};
  }
  return std::nullopt;
}

bool CheckRespLogin(Connection& connection, const RespLogin& login) {
  if (!TheHost().options.needs_login()) {
    connection.output().Append("-ERR this server has no password file, so send no AUTH\r\n");
    return false;
  }
  if (TheHost().passwords.Admits(login.user, login.password))
    return ConcludeLogin(connection, login.user, true);
  RefuseRespLogin(connection, login.user);
  return false;
}

std::optional<SaslReply> AnswerSasl(Connection& connection, uint8_t opcode,
                                    std::string_view mechanism, std::string_view message) {
  if (opcode < kSaslListMechanisms || opcode > kSaslStep || !TheHost().options.needs_login())
    return std::nullopt;
  if (opcode == kSaslListMechanisms) return SaslReply{binary::kSuccess, "PLAIN"};
  // PLAIN has no second step.
  const bool admitted = opcode == kSaslAuthenticate && mechanism == "PLAIN" && AdmitsPlain(message);
  return ConcludeLogin(connection, UserOfPlain(message), admitted)
             ? SaslReply{binary::kSuccess, "Authenticated"}
             : kSaslFailure;
}

}  // namespace memlink::host
