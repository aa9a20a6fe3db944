// Runs commands through the C++ client, as tests/e2e/support/drivers.py describes.
#include <sys/wait.h>
#include <unistd.h>

#include <functional>
#include <iostream>
#include <sstream>

#include "client/cpp/include/memlink/client.h"

namespace memlink::client {
namespace {

std::string Describe(const Error& error) {
  using enum ErrorKind;
  const char* word = error.in_doubt()                ? "doubt"
                     : error.kind == kRequest        ? "wrong"
                     : error.kind == kTryAgain       ? "later"
                     : error.kind == kAuthentication ? "denied"
                                                     : "unreachable";
  return word + (error.code.empty() ? "" : " " + error.code) + "|" + error.message;
}

std::string Show(const Result<>& /*done*/) { return "ok"; }
std::string Show(const Result<bool>& found) { return found.value() ? "ok" : "wrong NO_ITEM"; }
std::string Show(const Result<uint64_t>& number) { return std::to_string(number.value()); }
std::string Show(const Result<std::optional<uint64_t>>& number) {
  const std::optional<uint64_t>& found = number.value();
  return found ? std::to_string(*found) : "wrong NO_ITEM";
}

void RunLine(Client& client, const std::string& line) {
  Pipeline pipeline;
  std::vector<std::function<std::string()>> outcomes;
  const auto add = [&](const auto& pending) {
    outcomes.emplace_back([pending] {
      const auto result = pending.result();
      return result.ok() ? Show(result) : Describe(result.error());
    });
  };
  std::istringstream words(line);
  for (std::string command, key; words >> command >> key;) {
    if (command == "rmkey") add(pipeline.Rmkey(key));
    if (command == "count") add(pipeline.Count(key));
    if (command == "clean") add(pipeline.Clean(key));
    if (command == "set") add(pipeline.Set(key, "1"));
    if (command == "fill") add(pipeline.Set(key, std::string(32 << 20, 'x')));
    if (command == "incr") add(pipeline.Incr(key));
    if (command == "delete") add(pipeline.Delete(key));
    if (command == "bucket")
      outcomes.emplace_back([key] { return std::to_string(Client::BucketOf(key)); });
  }
  static_cast<void>(client.Run(pipeline));
  for (const auto& outcome : outcomes) std::cout << outcome() << '\t';
  std::cout << '\n' << std::flush;
}

}  // namespace
}  // namespace memlink::client

int main(int count, char** arguments) {
  using memlink::client::Client;
  if (count != 5) return 2;
  const std::string address = arguments[1];
  const std::chrono::milliseconds timeout(std::stoi(arguments[3]));
  memlink::client::Options options;
  options.Timeout(timeout).ConnectTimeout(timeout).RetryTime(timeout);
  if (*arguments[4] != '\0') options.Tls(arguments[4]);
  const bool is_cluster = std::string_view(arguments[2]) == "cluster";
  Client client = is_cluster ? Client::Cluster({address}, options) : Client(address, options);
  bool is_child = false;
  for (std::string line; std::getline(std::cin, line);) {
    if (line == "fork") {
      if (int status = 0; fork() != 0) _exit(wait(&status) < 0 || status != 0 ? 1 : 0);
      is_child = true;
    }
    memlink::client::RunLine(client, line);
  }
  // LeakSanitizer would miss what the parent's threads hold.
  if (is_child) _exit(0);
}
