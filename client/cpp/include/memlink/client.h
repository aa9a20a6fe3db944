// MemLink's client library. It needs C++17; link with `pkg-config --libs memlink-client`.
//
// No object here may be used by two threads at once: give each thread its own Client. Classes hide
// their members and structs never change, so a program keeps working with later libraries.
#pragma once

#include <chrono>
#include <map>

#include "commands.h"

namespace memlink::client {

// A master and its slaves. An address is `host`, `host:port`, `[IPv6]:port`, or the path of a Unix
// socket, which must hold a slash.
struct Shard {
  std::string master;
  std::vector<std::string> slaves = {};  // NOLINT(*-member-init)
  uint32_t weight = 1;
  // Places the shard on the ring in place of the master's address, so that the master can change.
  std::string name = {};  // NOLINT(*-member-init)
};

class MEMLINK_EXPORT Options {
 public:
  Options();
  Options(const Options& other);
  Options& operator=(const Options& other);
  ~Options();

  // How long to wait for each reply. 10 s by default, and 5 s for Client::Cluster.
  Options& Timeout(std::chrono::milliseconds timeout);
  // The same for Dump, Clean, Digest, Alter and Rmprefix, which work through much data. 10 minutes
  // by default.
  Options& SlowTimeout(std::chrono::milliseconds timeout);
  // For each step of opening a connection, but the name's look-up. 5 s by default.
  Options& ConnectTimeout(std::chrono::milliseconds timeout);
  // 64 MiB by default.
  Options& MaxReplyBytes(size_t bytes);
  // Sent only to a server that asks for a login.
  Options& Login(std::string_view user, std::string_view password);
  // Trusts the authorities in `ca_file`, or else the system's. The three below turn TLS on too.
  Options& Tls(std::string_view ca_file = {});
  // The client's own, in PEM. The key may be in the certificate's file.
  Options& TlsCertificate(std::string_view certificate_file, std::string_view key_file = {});
  // The name that a server's certificate must have, if not the host in its address.
  Options& TlsHostname(std::string_view name);
  // With false, any certificate is accepted, so anyone on the path can pose as the server.
  Options& TlsVerify(bool verify);
  // Places a key with a part in {braces} by that part alone.
  Options& HashTags(bool on = true);

  // These two are for Client::Cluster.

  // How long to go on trying a command after it first met a move or a failover. 15 s by default.
  // With 0, only MOVED is followed.
  Options& RetryTime(std::chrono::milliseconds time);
  // Lets slaves answer reads of lists, which may then miss recent writes.
  Options& ReadFromSlaves(bool on = true);

  struct Data;

 private:
  friend class Client;
  std::unique_ptr<Data> data_;
};

// The outcome of a command in a Pipeline. It may outlive the pipeline.
template <typename T>
class Pending {
 public:
  explicit Pending(std::shared_ptr<const detail::Call> call) : call_(std::move(call)) {}

  // An error until the pipeline has run.
  Result<T> result() const { return detail::Decode(*call_, static_cast<T*>(nullptr)); }

 private:
  std::shared_ptr<const detail::Call> call_;
};

// Commands that Client::Run sends together. Not atomic: one that fails does not stop the others.
class Pipeline : public Commands<Pipeline, Pending> {
 public:
  size_t size() const { return calls_.size(); }

 private:
  friend class Client;
  friend class Commands<Pipeline, Pending>;

  template <typename T>
  Pending<T> Take(const std::shared_ptr<detail::Call>& call) {
    calls_.push_back(call);
    return Pending<T>(call);
  }

  std::vector<std::shared_ptr<detail::Call>> calls_;
};

class Pager;
class KeyPager;

// Connects when it first needs to, and again whenever a connection has ended. A bad address or
// option is the error of every command. After a fork, the child opens connections of its own.
class MEMLINK_EXPORT Client : public Commands<Client, Result> {
 public:
  explicit Client(std::string_view address = "127.0.0.1:11211", const Options& options = {});
  // Spreads keys over the shards as libmemcached's weighted ketama does.
  explicit Client(const std::vector<Shard>& shards, const Options& options = {});
  // Routes keys by a cluster's table, which it fetches from the first of the seeds that has one,
  // and follows buckets that move and masters that change.
  static Client Cluster(const std::vector<std::string>& seeds, const Options& options = {});
  Client(Client&& other) noexcept;
  Client& operator=(Client&& other) noexcept;
  ~Client();

  // Runs the queued commands and empties the pipeline. Commands for one shard, or in a cluster for
  // one key, take effect in their order. Gives the first error that is in doubt, or else the first
  // error.
  Result<> Run(Pipeline& pipeline);

  // Those of the items that exist.
  Result<std::map<std::string, Item>> GetMany(const std::vector<std::string>& keys);

  // A page of up to 1,000 ordered lists, as if they were one. Missing lists count as empty. With
  // `unique`, an element that several lists have is shown once. The lists may be on any shards.
  Result<MergedPage> Merge(const std::vector<std::string>& keys, uint64_t count,
                           std::string_view cursor = "0", const Query& query = {},
                           bool unique = false);

  // Removes the lists, or the items, of all shards whose keys start with `prefix`, and gives how
  // many. It is not atomic, so after an error some may be gone.
  Result<uint64_t> Rmprefix(std::string_view prefix, KeySpace space);

  // The objects that these five give share this client's connections, and so its thread.
  // They may outlive it.

  // All elements that pass, in pages of up to `size`.
  Pager Pages(std::string_view key, const Query& query = {}, uint64_t size = 100);
  // The keys of all shards' lists that start with `prefix`, in no order.
  KeyPager Keys(std::string_view prefix = {});
  // The same for items.
  KeyPager ItemKeys(std::string_view prefix = {});
  // A client that reads from masters, and so sees every write.
  Client WithoutSlaves();
  // A client with the same options that sends everything to one server.
  Client Server(std::string_view address);

  // The address of each shard's master, and of the one that holds a key.
  Result<std::vector<std::string>> Masters();
  Result<std::string> MasterOf(std::string_view key);
  // A key's bucket in any cluster, from 0 to 1023.
  static int BucketOf(std::string_view key);

 private:
  friend class KeyPager;
  friend class Commands<Client, Result>;
  friend struct detail::CallRunner;
  struct Impl;

  explicit Client(std::unique_ptr<Impl> impl);
  void RunOne(detail::Call& call);
  template <typename T>
  Result<T> Take(const std::shared_ptr<detail::Call>& call) {
    RunOne(*call);
    return detail::Decode(*call, static_cast<T*>(nullptr));
  }

  std::unique_ptr<Impl> impl_;
};

// Reads a list a page at a time, and keeps its place while the list changes.
class MEMLINK_EXPORT Pager {
 public:
  Pager(Pager&& other) noexcept;
  Pager& operator=(Pager&& other) noexcept;
  ~Pager();

  // An empty page is the end. After an error, calling again tries the same page.
  Result<std::vector<Row>> Next();

 private:
  friend class Client;
  class Impl;
  Pager(Client client, std::string_view key, const Query& query, uint64_t size);

  std::unique_ptr<Impl> impl_;
};

// Scans the keys of lists or of items. A key that exists throughout comes exactly once.
class MEMLINK_EXPORT KeyPager {
 public:
  KeyPager(KeyPager&& other) noexcept;
  KeyPager& operator=(KeyPager&& other) noexcept;
  ~KeyPager();

  // An empty page is the end. A scan is not valid across a server's restart. In a cluster, that is
  // the error kPlaceLost, as is a move or a failover that the scan cannot follow.
  Result<std::vector<std::string>> Next();

 private:
  friend class Client;
  struct Impl;
  KeyPager(Client client, KeySpace space, std::string_view prefix);

  std::unique_ptr<Impl> impl_;
};

}  // namespace memlink::client
