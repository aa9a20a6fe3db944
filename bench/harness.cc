// What the benchmarks share.
#include "bench/harness.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <fmt/format.h>
#include <netinet/tcp.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include <algorithm>
#include <chrono>
#include <csignal>
#include <filesystem>
#include <fstream>
#include <map>
#include <thread>

#include "base/text.h"

namespace memlink::bench {
namespace {

std::vector<std::string> MemlinkdCommand(const std::string& program, int port,
                                         const std::string& settings,
                                         const std::vector<std::string>& flags) {
  std::vector<std::string> command = {program, "-p",    std::to_string(port), "-t", "1",
                                      "-e",    settings};
  command.insert(command.end(), flags.begin(), flags.end());
  return command;
}

std::vector<std::string> RedisCommand(int port, const std::vector<std::string>& options) {
  std::vector<std::string> command = {RedisProgram(),       "--bind", "127.0.0.1", "--port",
                                      std::to_string(port), "--save", ""};
  command.insert(command.end(), options.begin(), options.end());
  return command;
}

}  // namespace

void Expect(bool holds, std::string_view what) {
  if (!holds) throw std::runtime_error("failed: " + Quote(what));
}

double Seconds() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

void Pause(double seconds) { std::this_thread::sleep_for(std::chrono::duration<double>(seconds)); }

double Percentile(std::vector<double> values, double percent) {
  Expect(!values.empty(), "have a sample");
  const auto place =
      values.begin() + static_cast<ptrdiff_t>(static_cast<double>(values.size()) * percent / 100);
  std::nth_element(values.begin(), place, values.end());
  return *place;
}

int RunBenchmark(int argc, char** argv, std::initializer_list<Part> parts) {
  try {
    if (argc < 2) throw std::runtime_error("give the path of memlinkd");
    (void)std::setvbuf(stdout, nullptr, _IOLBF, 0);
    for (const Part& part : parts) {
      if (argc > 2 && std::find(argv + 2, argv + argc, part.name) == argv + argc) continue;
      fmt::print("\n== {}\n", part.name);
      part.run(std::filesystem::absolute(argv[1]));
    }
    return 0;
  } catch (const std::exception& error) {
    std::fprintf(stderr, "%s: %s\n", argv[0], error.what());
    return 1;
  }
}

ScratchFolder::ScratchFolder()
    : path_(std::filesystem::temp_directory_path() / "memlink-bench.XXXXXX") {
  Expect(mkdtemp(path_.data()) != nullptr, "make a scratch folder");
}

ScratchFolder::~ScratchFolder() {
  std::error_code ignored;
  std::filesystem::remove_all(path_, ignored);
}

sockaddr_in Loopback(int port) {
  return {.sin_family = AF_INET,
          .sin_port = htons(port),
          .sin_addr = {htonl(INADDR_LOOPBACK)},
          .sin_zero = {}};
}

int FreePort() {
  const UniqueFd probe(socket(AF_INET, SOCK_STREAM, 0));
  sockaddr_in address = Loopback(0);
  socklen_t size = sizeof address;
  auto* name = reinterpret_cast<sockaddr*>(&address);
  Expect(bind(probe.get(), name, size) == 0 && getsockname(probe.get(), name, &size) == 0,
         "find a port");
  return ntohs(address.sin_port);
}

Process::Process(const std::vector<std::string>& command, const std::string& folder) {
  std::vector<char*> arguments(command.size() + 1);
  std::transform(command.begin(), command.end(), arguments.begin(),
                 [](auto& word) { return const_cast<char*>(word.c_str()); });
  pid_ = fork();
  Expect(pid_ >= 0, "fork");
  if (pid_ != 0) return;
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (chdir(folder.c_str()) == 0) {
    const int log = open("output", O_WRONLY | O_CREAT | O_APPEND, 0600);
    dup2(log, STDOUT_FILENO);
    dup2(log, STDERR_FILENO);
    execvp(arguments[0], arguments.data());
  }
  _exit(127);
}

Process::~Process() {
  kill(pid_, SIGKILL);
  waitpid(pid_, nullptr, 0);
}

void Process::Signal(int signal) const { Expect(kill(pid_, signal) == 0, "signal"); }

double Process::CpuSeconds() const {
  clockid_t clock = 0;
  timespec time{};
  Expect(clock_getcpuclockid(pid_, &clock) == 0 && clock_gettime(clock, &time) == 0,
         "read the server's CPU time");
  return static_cast<double>(time.tv_sec) + static_cast<double>(time.tv_nsec) * 1e-9;
}

int64_t Process::MemoryBytes(std::string_view field) const {
  std::ifstream status(fmt::format("/proc/{}/status", pid_));
  for (std::string word; status >> word && !word.starts_with(field);) {
  }
  int64_t kibibytes = 0;
  Expect(static_cast<bool>(status >> kibibytes), "read the server's memory");
  return kibibytes * 1024;
}

void Process::ResetPeakMemory() const {
  Expect(static_cast<bool>(std::ofstream(fmt::format("/proc/{}/clear_refs", pid_))
                           << "5" << std::flush),
         "reset peak memory");
}

namespace {
std::map<int, std::string> logins_by_port;
}  // namespace

void LogInOn(int port, std::string login) { logins_by_port[port] = std::move(login); }

Client::Client(int port) {
  // Enough for a start or a dump with gigabytes of lists.
  constexpr int kPatienceSeconds = 600;
  const sockaddr_in address = Loopback(port);
  for (const double deadline = Seconds() + kPatienceSeconds;;
       std::this_thread::sleep_for(std::chrono::microseconds(500))) {
    socket_ = UniqueFd(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
    if (connect(socket_.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0)
      break;
    Expect(Seconds() < deadline, "connect to the server");
  }
  const int on = 1;
  const timeval patience = {kPatienceSeconds, 0};
  setsockopt(socket_.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  setsockopt(socket_.get(), SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
  if (const auto login = logins_by_port.find(port); login != logins_by_port.end()) {
    Send(fmt::format("set login 0 0 {}\r\n{}\r\n", login->second.size(), login->second));
    Expect(Line() == "STORED", "log in");
  }
}

void Client::Send(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t put = send(socket_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
    Expect(put > 0, "send");
    bytes.remove_prefix(put);
  }
}

void Client::Fill() {
  constexpr size_t kReadBytes = 256 << 10;
  input_.DropFront(std::exchange(consumed_, 0));
  const ssize_t got = recv(socket_.get(), input_.Room(kReadBytes), kReadBytes, 0);
  Expect(got > 0, "receive");
  input_.Advance(got);
}

std::string_view Client::Line() {
  size_t end = 0;
  while ((end = input_.view().find('\n', consumed_)) == std::string_view::npos) Fill();
  const size_t start = std::exchange(consumed_, end + 1);
  return input_.view().substr(start, end - 1 - start);
}

std::string_view Client::Reply() {
  const std::string_view line = Line();
  if (!line.starts_with("600 ")) return line;
  const size_t size = ParseInteger(line.substr(4)).value();
  while (input_.size() - consumed_ < size) Fill();
  return input_.view().substr(std::exchange(consumed_, consumed_ + size), size);
}

std::string_view Client::Ask(std::string_view request) {
  Send(std::string(request) + "\r\n");
  const std::string_view reply = Reply();
  Expect(kIsDone(reply) || reply.empty() || reply.ends_with('\n'), reply);
  return reply;
}

std::string Client::Stat(std::string_view group, std::string_view name) {
  Send(fmt::format("stats {}\r\n", group));
  const std::string prefix = fmt::format("STAT {} ", name);
  std::string value;
  for (std::string_view line = Line(); line != "END"; line = Line()) {
    if (line.starts_with(prefix)) value = line.substr(prefix.size());
  }
  Expect(!value.empty(), name);
  return value;
}

void Client::Pipeline(uint64_t count, uint64_t depth,
                      FunctionRef<void(uint64_t, Buffer&)> write_request,
                      FunctionRef<bool(std::string_view)> is_right) {
  Buffer requests;
  for (uint64_t first = 0; first < count; first += depth) {
    const uint64_t end = std::min(count, first + depth);
    requests.Clear();
    for (uint64_t i = first; i < end; ++i) write_request(i, requests);
    Send(requests.view());
    for (uint64_t i = first; i < end; ++i) {
      const std::string_view reply = Reply();
      Expect(is_right(reply), reply);
    }
  }
}

Memlinkd::Memlinkd(const std::string& program, const ScratchFolder& folder,
                   const std::string& settings, const std::vector<std::string>& flags)
    : process(MemlinkdCommand(program, port, settings, flags), folder.path()) {}

Redis::Redis(const ScratchFolder& folder, const std::vector<std::string>& options)
    : process(RedisCommand(port, options), folder.path()) {}

std::string RedisProgram() {
  const char* program = std::getenv("MEMLINK_BENCH_REDIS");  // NOLINT(concurrency-mt-unsafe)
  if (program == nullptr) return "redis-server";
  // It starts in a folder of its own.
  return std::strchr(program, '/') != nullptr ? std::filesystem::absolute(program).string()
                                              : program;
}

std::string ValueOf(uint64_t number) { return fmt::format("v{:011}", number); }

}  // namespace memlink::bench
