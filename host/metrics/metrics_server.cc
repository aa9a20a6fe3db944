// Answers `GET /metrics` over HTTP.
#include "host/metrics/metrics_server.h"

#include <fmt/format.h>
#include <pthread.h>

#include "base/base64.h"
#include "base/guarded.h"
#include "base/text.h"
#include "host/connections/transport.h"
#include "host/metrics/metrics.h"
#include "host/process/host.h"
#include "host/process/process.h"
#include "host/protocols/login.h"
#include "host/protocols/login_throttle.h"
#include "net/tcp_listener.h"

namespace memlink::host {
namespace {

constexpr size_t kMaxHttpRequestBytes = 8 << 10;
constexpr timeval kScrapeTime = {10, 0};
constexpr timeval kAcceptPause = {0, 100'000};

std::string HttpReply(std::string_view status, std::string_view body, bool with_body = true,
                      std::string_view header = {}) {
  return fmt::format(
      "HTTP/1.1 {}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
      "Content-Length: {}\r\n{}Connection: close\r\n\r\n{}",
      status, body.size(), header, with_body ? body : "");
}

// The value of a request's first header of this name.
std::optional<std::string_view> FindHttpHeader(std::string_view request,
                                               std::string_view lower_case) {
  for (Splitter lines(request, '\n'); !lines.done();) {
    const std::string_view line = Trim(lines.Next());
    if (line.empty()) break;
    const size_t colon = line.find(':');
    if (colon != std::string_view::npos && IsWord(line.substr(0, colon), lower_case))
      return Trim(line.substr(colon + 1));
  }
  return std::nullopt;
}

bool IsWholeRequest(std::string_view request) {
  return request.find("\n\r\n") != std::string_view::npos ||
         request.find("\n\n") != std::string_view::npos;
}

struct BasicLogin {
  std::string user;
  std::string password;
};

// The header is `Basic`, then `user:password` in base64. Any other is a login that nobody has. A
// browser first asks without the header, which is no attempt to log in.
std::optional<BasicLogin> FindBasicLogin(std::string_view request) {
  constexpr std::string_view kScheme = "basic ";
  const std::optional<std::string_view> header = FindHttpHeader(request, "authorization");
  if (!header || !TheHost().options.needs_login()) return std::nullopt;
  if (!IsWord(header->substr(0, kScheme.size()), kScheme)) return BasicLogin();
  const std::string both = DecodeBase64(Trim(header->substr(kScheme.size()))).value_or("");
  const size_t colon = both.find(':');
  return colon != std::string::npos ? BasicLogin{both.substr(0, colon), both.substr(colon + 1)}
                                    : BasicLogin();
}

bool MaySeeMetrics(const std::optional<BasicLogin>& login, Counters& counters, int socket) {
  if (!login) return !TheHost().options.needs_login();
  const bool admitted = TheHost().passwords.Admits(login->user, login->password);
  if (!admitted) NoteFailedLogin(counters, socket, login->user);
  return admitted;
}

// Empty while the request is not whole.
std::string AnswerHttp(std::string_view request, Counters& counters, int socket) {
  const size_t line_end = request.find('\n');
  Splitter words(Trim(request.substr(0, line_end)), ' ');
  const std::string_view method = words.Next();
  const std::string_view target = words.Next();
  if (line_end != std::string_view::npos && !words.Next().starts_with("HTTP/1."))
    return HttpReply("400 Bad Request", "This port serves only /metrics, over HTTP.\n");
  if (!IsWholeRequest(request)) {
    if (request.size() < kMaxHttpRequestBytes) return {};
    return HttpReply("431 Request Header Fields Too Large", "The limit is 8 KiB.\n");
  }
  const bool get = method == "GET";
  if (!get && method != "HEAD")
    return HttpReply("405 Method Not Allowed", "Use GET.\n", true, "Allow: GET, HEAD\r\n");
  if (target.substr(0, target.find('?')) != "/metrics")
    return HttpReply("404 Not Found", "The metrics are at /metrics.\n", get);
  const std::optional<BasicLogin> login = FindBasicLogin(request);
  if (!MaySeeMetrics(login, counters, socket)) {
    return HttpReply("401 Unauthorized", "Log in with a user and password of the -Y file.\n", get,
                     "WWW-Authenticate: Basic realm=\"memlinkd\", charset=\"UTF-8\"\r\n");
  }
  return HttpReply("200 OK", FormatMetrics(login ? login->user : ""), get);
}

}  // namespace

// One connection: it reads a request, sends the reply, and drops input until the client closes.
class MetricsServer::Scrape {
 public:
  Scrape(MetricsServer& server, UniqueFd socket)
      : server_(server),
        transport_(std::move(socket), TheHost().options.metrics_have_tls(), server.counters_),
        read_event_(NewEvent<&Scrape::OnEvent>(server.loop_.get(), fd(), EV_READ, this)),
        write_event_(NewEvent<&Scrape::OnEvent>(server.loop_.get(), fd(), EV_WRITE, this)),
        deadline_(NewEvent<&Scrape::OnEvent>(server.loop_.get(), -1, 0, this)),
        login_pause_(NewEvent<&Scrape::OnPauseEnd>(server.loop_.get(), -1, 0, this)) {
    if (event_add(deadline_.get(), &kScrapeTime) != 0 || !Await(read_event_))
      throw std::bad_alloc();
  }

 private:
  int fd() const { return transport_.fd(); }

  void OnEvent(int /*fd*/, int what) {
    Take([&] { return (what & EV_TIMEOUT) == 0 && (sent_ < reply_.size() ? Write() : Read()); });
  }

  void OnPauseEnd(int /*fd*/, int /*what*/) {
    Take([&] { return Answer(); });
  }

  // A step returns whether the connection stays open.
  void Take(FunctionRef<bool()> step) {
    bool open = false;
    (void)Guarded([&] {
      open = step();
      return Status();
    });
    if (!open) server_.scrapes_.remove_if([this](const Scrape& one) { return &one == this; });
  }

  bool Read() {
    char chunk[kMaxHttpRequestBytes];
    const ssize_t got = transport_.Read(chunk, sizeof chunk - request_.size());
    if (got <= 0) return got < 0 && errno == EAGAIN && AwaitInput();
    if (!reply_.empty()) return AwaitInput();
    const std::optional<BasicLogin> login =
        IsWholeRequest(request_.append(chunk, got)) ? FindBasicLogin(request_) : std::nullopt;
    const auto delay =
        login ? TheLoginThrottle().DelayOf(fd(), login->user) : std::chrono::milliseconds();
    const timeval span = ToTimeval(delay);
    return delay.count() == 0 ? Answer() : event_add(login_pause_.get(), &span) == 0;
  }

  bool Answer() {
    reply_ = AnswerHttp(request_, server_.counters_, fd());
    if (reply_.empty()) return AwaitInput();
    request_.clear();
    return Write();
  }

  bool Write() {
    const ssize_t put = transport_.Write(reply_.data() + sent_, reply_.size() - sent_);
    if (put < 0) return errno == EAGAIN && Await(write_event_);
    if ((sent_ += put) < reply_.size()) return Await(write_event_);
    return transport_.EndOutput() && AwaitInput();
  }

  bool AwaitInput() { return Await(transport_.read_needs_room() ? write_event_ : read_event_); }
  static bool Await(const Event& item) { return event_add(item.get(), nullptr) == 0; }

  MetricsServer& server_;
  Transport transport_;
  const Event read_event_;
  const Event write_event_;
  const Event deadline_;
  const Event login_pause_;
  std::string request_;
  std::string reply_;
  size_t sent_ = 0;
};

MetricsServer::MetricsServer()
    : stop_event_(NewEvent<&MetricsServer::OnStop>(loop_.get(), stop_.fd(), EV_READ, this)),
      pause_timer_(NewEvent<&MetricsServer::OnPauseEnd>(loop_.get(), -1, 0, this)) {}

MetricsServer::~MetricsServer() {
  if (!thread_.joinable()) return;
  stop_.Wake();
  thread_.join();
}

Status MetricsServer::Bind(Options& options, std::vector<UniqueFd>& sockets) {
  if (!options.metrics_address) return {};
  MEMLINK_TRY(BindTcp(*options.metrics_address, sockets));
  options.metrics_address->port = LocalAddressOf(sockets[0].get()).port;
  return {};
}

Status MetricsServer::Start(std::vector<UniqueFd> sockets) {
  sockets_ = std::move(sockets);
  for (const UniqueFd& socket : sockets_) {
    const std::string name = LocalAddressOf(socket.get()).ToString();
    const std::string action = "serve metrics on " + name;
    if (listen(socket.get(), SOMAXCONN) != 0) return SystemFailure(action);
    listening_.push_back(NewEvent<&MetricsServer::OnConnection>(loop_.get(), socket.get(),
                                                                EV_READ | EV_PERSIST, this));
    Say(abi::LogLevel::kWarning,
        fmt::format("metrics are at {}://{}/metrics",
                    TheHost().options.metrics_have_tls() ? "https" : "http", name));
  }
  if (event_add(stop_event_.get(), nullptr) != 0) return SystemFailure("serve metrics");
  OnPauseEnd(-1, 0);
  thread_ = std::thread([this] { event_base_dispatch(loop_.get()); });
  pthread_setname_np(thread_.native_handle(), "memlinkd-http");
  return {};
}

void MetricsServer::OnConnection(int fd, int /*what*/) {
  UniqueFd socket(accept4(fd, nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
  if (!socket.valid()) {
    if (errno == EAGAIN || errno == ECONNABORTED) return;
    // The listener stays readable, so without a pause this would spin.
    for (const Event& item : listening_) event_del(item.get());
    event_add(pause_timer_.get(), &kAcceptPause);
    return;
  }
  // Or a few silent peers could keep Prometheus out.
  if (scrapes_.size() == kMaxConnections) scrapes_.pop_front();
  (void)Guarded([&] {
    scrapes_.emplace_back(*this, std::move(socket));
    return Status();
  });
}

void MetricsServer::OnPauseEnd(int /*fd*/, int /*what*/) {
  for (const Event& item : listening_) event_add(item.get(), nullptr);
}

void MetricsServer::OnStop(int /*fd*/, int /*what*/) { event_base_loopbreak(loop_.get()); }

}  // namespace memlink::host
