// The members of Options, which the public header hides.
#pragma once

#include "client/cpp/include/memlink/client.h"

namespace memlink::client {

struct __attribute__((visibility("hidden"))) Options::Data {
  std::chrono::milliseconds timeout = std::chrono::seconds(10);
  bool has_timeout = false;  // Whether that was chosen.
  std::chrono::milliseconds slow_timeout = std::chrono::minutes(10);
  std::chrono::milliseconds connect_timeout = std::chrono::seconds(5);
  size_t max_reply_bytes = 64 << 20;
  bool has_login = false;
  std::string user;
  std::string password;
  bool tls = false;
  bool tls_verify = true;
  std::string tls_ca_file;
  std::string tls_certificate_file;
  std::string tls_key_file;
  std::string tls_hostname;
  bool hash_tags = false;
  std::chrono::milliseconds retry_time = std::chrono::seconds(15);
  bool read_from_slaves = false;
  // For the `memlink` command: a client of one server routes keys over that server's cluster.
  bool finds_cluster = false;

  Result<> Check() const;
  static const Data& Of(const Options& options) { return *options.data_; }
  Options ToOptions() const {
    Options options;
    *options.data_ = *this;
    return options;
  }
};

}  // namespace memlink::client
