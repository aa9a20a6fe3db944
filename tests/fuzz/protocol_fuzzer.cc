// Feeds a byte stream to memlinkd's connection code, with the real extension and engine behind it.
// It is built for each protocol, with FRAMING as kText, kBinary or kResp.
#include <endian.h>
#include <sys/socket.h>

#include <filesystem>
#include <fstream>

#include "base/check.h"
#include "base/text.h"
#include "engine/service/engine.h"
#include "host/connections/worker.h"
#include "host/process/host.h"
#include "host/protocols/login_throttle.h"
#include "include/memlink/binary_protocol.h"
#include "tests/fuzz/fuzz.h"

#ifndef FRAMING
#define FRAMING kText
#endif

using memlink::abi::GetServer;
extern "C" memlink::abi::Result create_instance(uint64_t, GetServer, memlink::abi::Engine**);
extern "C" memlink::abi::ExtensionResult memcached_extensions_initialize(const char*, GetServer);

namespace memlink {
namespace {

void LogNothing(abi::LogLevel, abi::Cookie, const char* /*format*/, ...) {}

// The fuzzer is not to make connections of its own choosing. An address needs a colon.
bool NamesAMaster(std::string_view input) {
  // In the binary protocol.
  const size_t role = input.find("\x80\xd6");
  if (role != std::string_view::npos && input.find(':', role) != std::string_view::npos)
    return true;
  for (Splitter lines(input, '\n'); !lines.done();) {
    const std::string_view line = lines.Next();
    for (size_t i = 0; i < line.size(); ++i) {
      if (IsWord(line.substr(i, 7), "ml.role") && input.find(':') != std::string_view::npos)
        return true;
      if (IsWord(line.substr(i, 5), "role ") && line.find(':', i) != std::string_view::npos)
        return true;
    }
  }
  return false;
}

class Server {
 public:
  Server() : folder_(std::filesystem::temp_directory_path() / "memlink-fuzz.XXXXXX") {
    MEMLINK_CHECK(mkdtemp(folder_.data()) != nullptr);
    host::Host& host = host::TheHost();
    host::Tick();
    host.logger = &silence_;
    MEMLINK_CHECK(memcached_extensions_initialize(nullptr, host::GetServer) ==
                  abi::ExtensionResult::kSuccess);
    MEMLINK_CHECK(create_instance(1, host::GetServer, &host.engine) == abi::Result::kSuccess);
    host::GetServer()->engine = host.engine;
    const std::string config = "block_data_count=2;cache_size=4m;data_dir=" + folder_;
    MEMLINK_CHECK(host.engine->initialize(host.engine, config.c_str()) == abi::Result::kSuccess);
    std::ofstream(folder_ + "/passwords") << "user:a password that no input has\n";
    MEMLINK_CHECK(host.passwords.Load(folder_ + "/passwords").ok());
    // A worker that starts so has histograms.
    host.options.metrics_address.emplace();
    worker_.emplace().Start();
    host.options.metrics_address.reset();
  }
  ~Server() {
    worker_.reset();
    host::TheHost().engine->destroy(host::TheHost().engine, false);
    std::filesystem::remove_all(folder_);
  }

  // Sends the bytes on a new connection, and returns all that comes back.
  std::string Exchange(host::Framing framing, std::string_view bytes) {
    host::TheHost().options.framings = {framing};
    int ends[2];
    MEMLINK_CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    const UniqueFd client(ends[0]);
    MEMLINK_CHECK(send(client.get(), bytes.data(), bytes.size(), MSG_DONTWAIT) ==
                  static_cast<ssize_t>(bytes.size()));
    shutdown(client.get(), SHUT_WR);
    evutil_make_socket_nonblocking(ends[1]);
    ++host::OpenConnections();
    worker_->Adopt(UniqueFd(ends[1]));
    std::string replies;
    char chunk[4096];
    for (ssize_t got = 0; (got = read(client.get(), chunk, sizeof chunk)) != 0;) {
      if (got < 0 && errno != EINTR) break;
      replies.append(chunk, std::max<ssize_t>(got, 0));
    }
    return replies;
  }

 private:
  std::string folder_;
  abi::Logger silence_ = {nullptr, LogNothing};
  std::optional<host::Worker> worker_;
};

// Whether the server has said only what it says to a peer that has not logged in.
bool TellsNothing(host::Framing framing, std::string_view replies) {
  constexpr std::string_view kRefusals[] = {"CLIENT_ERROR ", "-NOAUTH ", "-WRONGPASS ",
                                            "-ERR Protocol "};
  while (!replies.empty() && framing != host::Framing::kBinary) {
    const bool is_refusal =
        std::ranges::any_of(kRefusals, [&](auto start) { return replies.starts_with(start); });
    // The last reply may be that to QUIT.
    if (!is_refusal && replies != "+OK\r\n") return false;
    replies.remove_prefix(replies.find('\n') + 1);
  }
  while (!replies.empty()) {
    const size_t size = be32toh(LoadAs<binary::Header>(replies.data()).body_size);
    const std::string_view body = replies.substr(sizeof(binary::Header), size);
    if (body != "Auth failure." && body != "PLAIN" && body != host::kProtocolLevel) return false;
    replies.remove_prefix(sizeof(binary::Header) + size);
  }
  return true;
}

}  // namespace

void Fuzz(std::string_view input) {
  static Server server;
  if (NamesAMaster(input)) return;
  host::Options& options = host::TheHost().options;
  options.password_file = "passwords";
  // Or each input would wait for the wrong passwords of those before it.
  std::construct_at(&host::TheLoginThrottle());
  MEMLINK_CHECK(
      TellsNothing(host::Framing::FRAMING, server.Exchange(host::Framing::FRAMING, input)));
  options.password_file.clear();
  // Every other size is timed, and logged as slow.
  options.slow_command_time = std::chrono::nanoseconds(input.size() % 2);
  server.Exchange(host::Framing::FRAMING, input);
  // The server still answers, and the next input finds it empty.
  const std::string replies =
      server.Exchange(host::Framing::kText,
                      "flush_all\ncache_memlimit 8 noreply\nconfig set list_memory_max "
                      "none\nconfig set sync_replicas 0\nlists 0 10000\n");
  MEMLINK_CHECK(replies.starts_with("OK\r\n200\r\n200\r\n600 "));
  std::string removals;
  Splitter lines(replies, '\n');
  for (int number = 0; !lines.done(); ++number) {
    const std::string_view key = lines.Next();
    if (number > 4 && !key.empty()) removals.append("rmkey ").append(key).append("\n");
  }
  if (!removals.empty()) server.Exchange(host::Framing::kText, removals);
}

}  // namespace memlink
