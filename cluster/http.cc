// Posts to HTTP servers with libcurl.
#include "cluster/http.h"

#include <curl/curl.h>

#include "common/guarded.h"
#include "common/on_exit.h"
#include "common/text.h"

namespace memlink::cluster {
namespace {

size_t TakeHttpBytes(char* bytes, size_t /*one*/, size_t size, void* target) {
  auto& reply = *static_cast<std::string*>(target);
  const Status taken = Guarded([&] {
    reply.append(bytes, size);
    return Status();
  });
  return taken.ok() && reply.size() <= Http::kMaxReplyBytes ? size : 0;
}

}  // namespace

Http::Http(const HttpTls& tls) : handle_(curl_easy_init(), curl_easy_cleanup) {
  CURL* curl = handle_.get();
  if (curl == nullptr) throw std::bad_alloc();
  curl_easy_setopt(curl, CURLOPT_PROXY, "");
  curl_easy_setopt(curl, CURLOPT_NOSIGNAL, 1L);
  // etcd takes any HTTP/2 connection for gRPC.
  curl_easy_setopt(curl, CURLOPT_HTTP_VERSION, long{CURL_HTTP_VERSION_1_1});
  curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, TakeHttpBytes);
  if (!tls.ca_file.empty()) {
    curl_easy_setopt(curl, CURLOPT_CAINFO, tls.ca_file.c_str());
    curl_easy_setopt(curl, CURLOPT_CAPATH, nullptr);  // Or the system's would count as well.
  }
  if (!tls.certificate_file.empty())
    curl_easy_setopt(curl, CURLOPT_SSLCERT, tls.certificate_file.c_str());
  if (!tls.key_file.empty()) curl_easy_setopt(curl, CURLOPT_SSLKEY, tls.key_file.c_str());
}

Status Http::Post(const std::string& url, const std::vector<std::string>& headers,
                  const std::string& body, std::chrono::milliseconds timeout, std::string& reply) {
  CURL* curl = handle_.get();
  curl_slist* list = nullptr;
  char cause[CURL_ERROR_SIZE] = "";
  const OnExit release([&] {
    curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, nullptr);
    curl_easy_setopt(curl, CURLOPT_HTTPHEADER, nullptr);
    curl_slist_free_all(list);
  });
  for (const std::string& header : headers) {
    curl_slist* longer = curl_slist_append(list, header.c_str());
    if (longer == nullptr) return Status(Code::kNoMemory);
    list = longer;
  }
  reply.clear();
  curl_easy_setopt(curl, CURLOPT_URL, url.c_str());
  curl_easy_setopt(curl, CURLOPT_HTTPHEADER, list);
  curl_easy_setopt(curl, CURLOPT_POSTFIELDS, body.c_str());
  curl_easy_setopt(curl, CURLOPT_TIMEOUT_MS, static_cast<long>(timeout.count()));
  curl_easy_setopt(curl, CURLOPT_WRITEDATA, &reply);
  curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, cause);
  switch (const CURLcode result = curl_easy_perform(curl)) {
    case CURLE_OK:
      return {};
    case CURLE_WRITE_ERROR:
      return {Code::kBusy, "the reply is over 16 MiB"};
    // These two would name a time, and so look like news each time.
    case CURLE_OPERATION_TIMEDOUT:
    case CURLE_COULDNT_CONNECT:
      return {Code::kBusy, curl_easy_strerror(result)};
    default:
      const bool is_final = result == CURLE_PEER_FAILED_VERIFICATION ||
                            result == CURLE_SSL_CERTPROBLEM || result == CURLE_SSL_CACERT_BADFILE;
      return {is_final ? Code::kDenied : Code::kBusy,
              Escape(*cause != '\0' ? cause : curl_easy_strerror(result))};
  }
}

}  // namespace memlink::cluster
