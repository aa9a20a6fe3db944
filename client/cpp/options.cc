// A client's options.
#include "client/cpp/options.h"

#include <algorithm>

#include "client/cpp/call.h"

namespace memlink::client {
namespace {

// So that milliseconds::max() means "for ever", and does not overflow the clock.
std::chrono::milliseconds AtMostTenYears(std::chrono::milliseconds timeout) {
  return std::min<std::chrono::milliseconds>(timeout, std::chrono::years(10));
}

}  // namespace

Result<> Options::Data::Check() const {
  if (std::min({timeout, slow_timeout, connect_timeout}).count() <= 0) {
    return BadRequest("a time-out must be at least 1 ms");
  }
  if (retry_time.count() < 0) return BadRequest("RetryTime must not be negative");
  if (max_reply_bytes < 1024) return BadRequest("MaxReplyBytes must be at least 1024");
  if (has_login && !IsPlainWord(user)) {
    return BadRequest("the user must be a name without spaces or control bytes");
  }
  if (has_login && password.empty()) return BadRequest("the password is empty");
  return {};
}

Options::Options() : data_(std::make_unique<Data>()) {}
Options::Options(const Options& other) : data_(std::make_unique<Data>(*other.data_)) {}
Options::~Options() = default;

Options& Options::operator=(const Options& other) {
  if (this != &other) *data_ = *other.data_;
  return *this;
}

Options& Options::Timeout(std::chrono::milliseconds timeout) {
  data_->timeout = AtMostTenYears(timeout);
  data_->has_timeout = true;
  return *this;
}

Options& Options::SlowTimeout(std::chrono::milliseconds timeout) {
  data_->slow_timeout = AtMostTenYears(timeout);
  return *this;
}

Options& Options::ConnectTimeout(std::chrono::milliseconds timeout) {
  data_->connect_timeout = AtMostTenYears(timeout);
  return *this;
}

Options& Options::MaxReplyBytes(size_t bytes) {
  data_->max_reply_bytes = std::min<size_t>(bytes, size_t{1} << 40);
  return *this;
}

Options& Options::Login(std::string_view user, std::string_view password) {
  data_->has_login = true;
  data_->user = user;
  data_->password = password;
  return *this;
}

Options& Options::Tls(std::string_view ca_file) {
  data_->tls = true;
  data_->tls_ca_file = ca_file;
  return *this;
}

Options& Options::TlsCertificate(std::string_view certificate_file, std::string_view key_file) {
  data_->tls = true;
  data_->tls_certificate_file = certificate_file;
  data_->tls_key_file = key_file.empty() ? certificate_file : key_file;
  return *this;
}

Options& Options::TlsHostname(std::string_view name) {
  data_->tls = true;
  data_->tls_hostname = name;
  return *this;
}

Options& Options::TlsVerify(bool verify) {
  data_->tls = true;
  data_->tls_verify = verify;
  return *this;
}

Options& Options::HashTags(bool on) {
  data_->hash_tags = on;
  return *this;
}

Options& Options::RetryTime(std::chrono::milliseconds time) {
  data_->retry_time = AtMostTenYears(time);
  return *this;
}

Options& Options::ReadFromSlaves(bool on) {
  data_->read_from_slaves = on;
  return *this;
}

}  // namespace memlink::client
