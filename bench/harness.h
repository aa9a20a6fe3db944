// What the benchmarks share: a server process to measure, and a client that checks its replies.
// Anything unexpected throws std::runtime_error.
#pragma once

#include <netinet/in.h>
#include <sys/types.h>

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "base/bytes.h"
#include "base/function_ref.h"
#include "base/unique_fd.h"

namespace memlink::bench {

void Expect(bool holds, std::string_view what);
double Seconds();
void Pause(double seconds);
double Percentile(std::vector<double> values, double percent);
inline double Median(std::vector<double> values) { return Percentile(std::move(values), 50); }

struct Part {
  std::string_view name;
  void (*run)(const std::string& memlinkd);
};
// The main function of a benchmark, whose arguments are the path of memlinkd and the names of the
// parts to run, or none for all.
int RunBenchmark(int argc, char** argv, std::initializer_list<Part> parts);

// Under $TMPDIR. It goes with all in it.
class ScratchFolder {
 public:
  ScratchFolder();
  ScratchFolder(const ScratchFolder&) = delete;
  ScratchFolder& operator=(const ScratchFolder&) = delete;
  ~ScratchFolder();

  const std::string& path() const { return path_; }

 private:
  std::string path_;
};

sockaddr_in Loopback(int port);
// A loopback port that is free just now.
int FreePort();

// Runs in `folder`, and is killed when the object or this process ends.
class Process {
 public:
  Process(const std::vector<std::string>& command, const std::string& folder);
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;
  ~Process();

  void Signal(int signal) const;
  // Of all its threads.
  double CpuSeconds() const;
  // A line of /proc/PID/status, such as VmRSS.
  int64_t MemoryBytes(std::string_view field = "VmRSS") const;
  // Starts VmHWM again from VmRSS.
  void ResetPeakMemory() const;

 private:
  pid_t pid_;
};

// From now on, each Client of this port logs in. `login` is a user, a space and a password.
void LogInOn(int port, std::string login);

class Client {
 public:
  // Waits until the port takes connections.
  explicit Client(int port);

  int fd() const { return socket_.get(); }
  void Send(std::string_view bytes);
  // These views last until the next call.
  std::string_view Line();
  // The body of a 600 reply, or else the line.
  std::string_view Reply();
  // Expects a 200 or a 600.
  std::string_view Ask(std::string_view request);
  // One figure of `stats <group>`.
  std::string Stat(std::string_view group, std::string_view name);

  // Sends `count` requests in batches of `depth`, each batch after the replies to the last.
  void Pipeline(uint64_t count, uint64_t depth, FunctionRef<void(uint64_t, Buffer&)> write_request,
                FunctionRef<bool(std::string_view)> is_right);

  // For reading replies by other means. Fill waits for more input.
  void Fill();
  std::string_view unread() const { return input_.view().substr(consumed_); }
  void Consume(size_t bytes) { consumed_ += bytes; }

 private:
  UniqueFd socket_;
  Buffer input_;
  size_t consumed_ = 0;
};

// A memlinkd with one worker, unless `flags` say otherwise, and a connection to it.
struct Memlinkd {
  Memlinkd(const std::string& program, const ScratchFolder& folder,
           const std::string& settings = "", const std::vector<std::string>& flags = {});

  const int port = FreePort();
  Process process;
  Client client{port};
};

// redis-server, or the program that MEMLINK_BENCH_REDIS names, such as valkey-server.
std::string RedisProgram();

// A Redis that saves nothing unasked, and a connection to it.
struct Redis {
  Redis(const ScratchFolder& folder, const std::vector<std::string>& options);

  const int port = FreePort();
  Process process;
  Client client{port};
};

// The workload's 12-byte value.
std::string ValueOf(uint64_t number);
inline constexpr auto kIsDone = [](std::string_view reply) { return reply.starts_with("200"); };

}  // namespace memlink::bench
