// The servers that are measured side by side.
#include "bench/rivals.h"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>

namespace memlink::bench {
namespace {

std::vector<std::string> WithPort(std::vector<std::string> command, int port) {
  std::replace(command.begin(), command.end(), std::string("PORT"), std::to_string(port));
  return command;
}

std::unique_ptr<Rival> Start(const std::string& name, const std::vector<std::string>& command) {
  MoveToCore(0);
  auto rival = std::make_unique<Rival>(name, command);
  MoveToCore(1);
  const Client waits_for_the_port(rival->port);
  return rival;
}

std::unique_ptr<Rival> StartHost(const std::string& name, std::vector<std::string> command) {
  command.insert(command.end(), {"-l", "127.0.0.1", "-p", "PORT", "-U", "0", "-t", "1"});
  if (geteuid() == 0) command.insert(command.end(), {"-u", "root"});
  return Start(name, command);
}

}  // namespace

Rival::Rival(std::string name, const std::vector<std::string>& command)
    : name(std::move(name)), process(WithPort(command, port), folder.path()) {}

std::unique_ptr<Rival> StartMemlinkd(const std::string& memlinkd, const std::string& name,
                                     const std::vector<std::string>& flags) {
  std::vector<std::string> command = {memlinkd, "-m", "1024"};
  command.insert(command.end(), flags.begin(), flags.end());
  return StartHost(name, command);
}

// Rewriting the append-only file is off, which spares Redis what its dumps cost MemLink.
std::unique_ptr<Rival> StartRedis(const std::string& name) {
  return Start(
      name, {RedisProgram(), "--bind", "127.0.0.1", "--port", "PORT", "--save", "", "--appendonly",
             "yes", "--appendfsync", "everysec", "--auto-aof-rewrite-percentage", "0"});
}

std::unique_ptr<Rival> StartMemcached() {
  return StartHost("memcached", {"memcached", "-m", "1024"});
}

std::unique_ptr<Rival> StartBeanstalkd() {
  return Start("beanstalkd",
               {"beanstalkd", "-l", "127.0.0.1", "-p", "PORT", "-b", ".", "-f", "1000"});
}

std::unique_ptr<Rival> StartOtherHost(const std::string& memlinkd) {
  const char* host = std::getenv("MEMLINK_BENCH_HOST");  // NOLINT(concurrency-mt-unsafe)
  if (host == nullptr) return nullptr;
  const std::filesystem::path modules = std::filesystem::path(memlinkd).parent_path() / ".libs";
  return StartHost("MemLink, other host", {host, "-E", modules / "memlink_engine.so", "-X",
                                           modules / "memlink_protocol.so", "-e", "cache_size=1g"});
}

void MemoryRow::Print(std::string_view what) const {
  const auto grown = static_cast<double>(server_.process.MemoryBytes() - before_);
  fmt::print("{:44}{:20}{:8.1f}\n", what, server_.name, grown / static_cast<double>(units_));
}

void MeasureAboveFloor(std::string_view job, std::vector<Trial>& trials, const Traffic& traffic) {
  static const std::unique_ptr<Rival> floor = Start(
      "floor",
      {std::filesystem::read_symlink("/proc/self/exe").parent_path() / "null_server", "PORT"});
  const auto write = [](Buffer& out) {
    out.Append("range b * 500000 100\r\n");
    return 0;
  };
  trials.push_back(floor->On({write, Exactly("200\r\n")}));
  Measure(trials, traffic);
  for (const Trial& trial : trials) Print(std::exchange(job, ""), trial);
}

}  // namespace memlink::bench
