// What the C++ client's tests share. tests/e2e/clients/test_cpp_client.py starts their servers.
#pragma once

#include <gtest/gtest.h>

#include <cstdlib>
#include <iostream>

#include "client/cpp/include/memlink/client.h"

namespace memlink::client {

using Texts = std::vector<std::string>;

inline std::string Given(const char* variable) {
  const char* value = std::getenv(variable);  // NOLINT(concurrency-mt-unsafe): nothing sets it.
  if (value == nullptr) throw std::runtime_error(std::string(variable) + " is not set");
  return value;
}

// Has the Python test that runs this one do something, and waits until it has.
inline void Request(std::string_view action) {
  std::cout << "please " << action << '\n' << std::flush;
  std::string done;
  std::getline(std::cin, done);
}

inline Options Patient() {
  return Options().Timeout(std::chrono::minutes(1)).ConnectTimeout(std::chrono::minutes(1));
}

inline Client Connect(const char* variable = "SERVER", const Options& options = Patient()) {
  return Client(Given(variable), options);
}

template <typename RowOrEntry>
Texts Values(const Result<std::vector<RowOrEntry>>& rows) {
  Texts values;
  for (const RowOrEntry& row : rows.value()) values.push_back(row.value);
  return values;
}

template <typename T>
testing::AssertionResult Fails(const Result<T>& result, ErrorKind kind, std::string_view cause) {
  if (result.ok()) return testing::AssertionFailure() << "it succeeded";
  const std::string text = result.error().ToString();
  if (result.error().kind == kind && text.find(cause) != std::string::npos) {
    return testing::AssertionSuccess();
  }
  return testing::AssertionFailure()
         << "kind " << static_cast<int>(result.error().kind) << ": " << text;
}

template <typename T>
testing::AssertionResult Refused(const Result<T>& result, std::string_view cause) {
  return Fails(result, ErrorKind::kRequest, cause);
}

}  // namespace memlink::client
