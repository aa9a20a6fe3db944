// Adding, claiming and finishing jobs in the protocols of three servers.
#include "bench/queue_dialects.h"

#include "base/text.h"
#include "bench/protocols.h"

namespace memlink::bench {
namespace {

void PutData(Buffer& out, std::string_view data) {
  out.Append(data);
  out.Append("\r\n");
}

void ExpectLine(Client& client, std::string_view start) {
  const std::string_view line = client.Line();
  Expect(line.starts_with(start), line);
}

class Memlink final : public QueueDialect {
  int Add(std::span<const std::string> values, Buffer& out) const override {
    if (values.size() == 1) {
      Put(out, FMT_COMPILE("insert q {} * -1\r\n"), values[0].size());
      PutData(out, values[0]);
      return 1;
    }
    std::string rows;
    for (const std::string& value : values) rows += fmt::format("{} {} *\n", value.size(), value);
    Put(out, FMT_COMPILE("minsert q {} -1\r\n"), rows.size());
    PutData(out, rows);
    return 1;
  }
  int Claim(int count, bool waits, Buffer& out) const override {
    Put(out, FMT_COMPILE("claim q {} 30s{}\r\n"), count, waits ? " wait=60s" : "");
    return 1;
  }
  int Finish(std::span<const ClaimedJob> jobs, Buffer& out) const override {
    for (const ClaimedJob& job : jobs) {
      Put(out, FMT_COMPILE("del q {} if={}\r\n"), job.value.size(), job.receipt);
      PutData(out, job.value);
    }
    return static_cast<int>(jobs.size());
  }

  void ReadAdded(Client& client) const override { ExpectLine(client, "200"); }
  void ReadClaimed(Client& client, std::vector<ClaimedJob>& jobs) const override {
    Splitter lines(client.Reply(), '\r');
    Expect(lines.Next() == "q", "claim a job");
    for (std::string_view line = lines.Next(); !lines.done(); line = lines.Next()) {
      const size_t value = line.find(' ') + 1;
      const size_t mask = line.rfind(' ') + 1;
      jobs.push_back(
          {std::string(line.substr(value, mask - 1 - value)), std::string(line.substr(mask))});
    }
  }
  void ReadFinished(Client& client) const override { ExpectLine(client, "200"); }
  void Create(Client& client) const override { client.Ask("create q 4096 t:8 queue attempts=5"); }
};

// XACK leaves a job in the stream. One XTRIM a round is far cheaper than an XDEL for each.
class Stream final : public QueueDialect {
  static void Send(Client& client, std::initializer_list<std::string_view> words) {
    Buffer request;
    PutRedisCommand(request, words);
    client.Send(request.view());
  }
  static std::string ReadString(Client& client) {
    ExpectLine(client, "$");
    return std::string(client.Line());
  }

  int Add(std::span<const std::string> values, Buffer& out) const override {
    for (const std::string& value : values) PutRedisCommand(out, {"XADD", "q", "*", "v", value});
    return static_cast<int>(values.size());
  }
  int Claim(int count, bool waits, Buffer& out) const override {
    const std::string number = fmt::to_string(count);
    std::vector<std::string_view> words = {"XREADGROUP", "GROUP", "g", "w", "COUNT", number};
    if (waits) words.insert(words.end(), {"BLOCK", "60000"});
    words.insert(words.end(), {"STREAMS", "q", ">"});
    PutRedisCommand(out, words);
    return 1;
  }
  int Finish(std::span<const ClaimedJob> jobs, Buffer& out) const override {
    std::vector<std::string_view> words = {"XACK", "q", "g"};
    for (const ClaimedJob& job : jobs) words.emplace_back(job.receipt);
    PutRedisCommand(out, words);
    return 1;
  }

  void ReadAdded(Client& client) const override { ReadString(client); }
  void ReadClaimed(Client& client, std::vector<ClaimedJob>& jobs) const override {
    for (const char* start : {"*1", "*2", "$1", "q"}) ExpectLine(client, start);
    for (uint64_t left = ParseInteger(client.Line().substr(1)).value_or(0); left != 0; --left) {
      ExpectLine(client, "*2");
      std::string id = ReadString(client);
      for (const char* start : {"*2", "$1", "v"}) ExpectLine(client, start);
      jobs.push_back({ReadString(client), std::move(id)});
    }
  }
  void ReadFinished(Client& client) const override { ExpectLine(client, ":1"); }
  void Create(Client& client) const override {
    Send(client, {"XGROUP", "CREATE", "q", "g", "$", "MKSTREAM"});
    ExpectLine(client, "+OK");
  }
  void EndRound(Client& client) const override {
    Send(client, {"XTRIM", "q", "MAXLEN", "0"});
    ExpectLine(client, ":");
  }
};

class Tube final : public QueueDialect {
  int Add(std::span<const std::string> values, Buffer& out) const override {
    for (const std::string& value : values) {
      Put(out, FMT_COMPILE("put 0 0 30 {}\r\n"), value.size());
      PutData(out, value);
    }
    return static_cast<int>(values.size());
  }
  int Claim(int count, bool /*waits*/, Buffer& out) const override {
    for (int i = 0; i < count; ++i) out.Append("reserve\r\n");
    return count;
  }
  int Finish(std::span<const ClaimedJob> jobs, Buffer& out) const override {
    for (const ClaimedJob& job : jobs) Put(out, FMT_COMPILE("delete {}\r\n"), job.receipt);
    return static_cast<int>(jobs.size());
  }

  void ReadAdded(Client& client) const override { ExpectLine(client, "INSERTED"); }
  void ReadClaimed(Client& client, std::vector<ClaimedJob>& jobs) const override {
    Splitter words(client.Line(), ' ');
    Expect(words.Next() == "RESERVED", "reserve a job");
    std::string id(words.Next());
    jobs.push_back({std::string(client.Line()), std::move(id)});
  }
  void ReadFinished(Client& client) const override { ExpectLine(client, "DELETED"); }
};

}  // namespace

std::unique_ptr<QueueDialect> MemlinkQueue() { return std::make_unique<Memlink>(); }
std::unique_ptr<QueueDialect> RedisStream() { return std::make_unique<Stream>(); }
std::unique_ptr<QueueDialect> BeanstalkTube() { return std::make_unique<Tube>(); }

}  // namespace memlink::bench
