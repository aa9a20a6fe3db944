// A list whose every element follows from its position, and the jobs on it.
#include "bench/workload.h"

namespace memlink::bench {
namespace {

constexpr int kFields = 16;
constexpr uint64_t kFirstNumber = 50'000'000'000;
// Leaves numbers between two neighbours for later inserts.
constexpr uint64_t kNumberStep = 64;

uint64_t Mix(uint64_t number) {
  number = (number ^ number >> 31) * 0x9e3779b97f4a7c15;
  return (number ^ number >> 29) * 0xbf58476d1ce4e5b9 >> 32;
}

size_t IsRedisNumber(std::string_view input, uint64_t /*ticket*/) {
  Expect(input.empty() || input[0] == ':', input);
  return input.find('\n') + 1;
}

}  // namespace

Workload::Workload(ListKind kind, uint64_t length, Home home, int port, std::string key)
    : kind_(kind), length_(length), home_(home), port_(port), key_(std::move(key)) {}

uint64_t Workload::NumberAt(uint64_t position) { return kFirstNumber + position * kNumberStep; }

int Workload::FieldOf(uint64_t number) const {
  const uint64_t bits = Mix(number);
  return kind_ == ListKind::kSkewed ? std::countr_zero(bits | 1 << (kFields - 1))
                                    : static_cast<int>(bits % kFields);
}

std::string_view Workload::Value(uint64_t number) {
  char* end = value_;
  if (kind_ != ListKind::kInteger) *end++ = 'v';
  end = fmt::format_to(end, FMT_COMPILE("{}"), number);
  if (kind_ == ListKind::kVariable) end = std::fill_n(end, Mix(~number) % 17, 'x');
  return {value_, end};
}

void Workload::AppendRow(uint64_t number, Buffer& out) {
  const std::string_view value = Value(number);
  if (home_ == Home::kMemlink) {
    Put(out, FMT_COMPILE("{} {} {}\r\n"), value.size(), value, FieldOf(number));
  } else if (home_ == Home::kMemlinkByResp) {
    Put(out, FMT_COMPILE("*3\r\n${}\r\n{}\r\n${}\r\n{}\r\n:0\r\n"), value.size(), value,
        FieldOf(number) < 10 ? 1 : 2, FieldOf(number));
  } else {
    Put(out, FMT_COMPILE("${}\r\n{}\r\n"), value.size(), value);
  }
}

std::string Workload::CreateRequest() const {
  const int valuelen = kind_ == ListKind::kInteger ? 0 : kind_ == ListKind::kVariable ? 28 : 12;
  return fmt::format("create {} {} 4{}", key_, valuelen,
                     kind_ == ListKind::kSorted ? " sorted" : "");
}

void Workload::Remove() {
  added_ = at_head_ = in_between_ = 0;
  Client client(port_);
  client.Send(fmt::format("{} {}\r\n", IsRedis(home_) ? "DEL" : "rmkey", key_));
  client.Line();
}

void Workload::Fill() {
  Remove();
  if (!IsRedis(home_)) Client(port_).Ask(CreateRequest());
  uint64_t position = length_;
  Job job = HeadInsert();
  job.write = [&](Buffer& out) {
    WriteInsert(NumberAt(--position), 0, out);
    return 0;
  };
  Drive(port_, job, length_);
}

void Workload::FillQuickly() {
  Remove();
  Client client(port_);
  FillThrough([&](std::string_view request) {
    client.Send(request);
    Expect(kIsDone(client.Line()), request);
  });
}

void Workload::FillThrough(FunctionRef<void(std::string_view)> run) {
  run(CreateRequest() + "\r\n");
  Buffer rows;
  for (uint64_t position = 0; position < length_; rows.Clear()) {
    while (position < length_ && rows.size() < 64 << 10) AppendRow(NumberAt(position++), rows);
    run(fmt::format("minsert {} {} -1\r\n{}\r\n", key_, rows.size(), rows.view()));
  }
}

void Workload::FillFieldSets() {
  uint64_t position = 0;
  const auto write = [&](Buffer& out) {
    const uint64_t number = NumberAt(position++);
    PutRedisCommand(out, {"ZADD", fmt::format("{}:{}", key_, FieldOf(number)),
                          fmt::format_int(number).c_str(), Value(number)});
    return 0;
  };
  Drive(port_, {write, Exactly(":1\r\n")}, length_);
}

void Workload::Trim() {
  Client client(port_);
  if (!IsRedis(home_)) {
    for (uint64_t count = 0; added_ != 0; added_ -= count)
      client.Ask(fmt::format("pop {} tail {}", key_, count = std::min<uint64_t>(added_, 10'000)));
    return;
  }
  client.Send(home_ == Home::kList ? fmt::format("LTRIM {} 0 {}\r\n", key_, length_ - 1)
                                   : fmt::format("ZREMRANGEBYRANK {} {} -1\r\n", key_, length_));
  const std::string_view reply = client.Line();
  Expect(!reply.starts_with('-'), reply);
}

void Workload::BuildIndex() {
  if (IsRedis(home_)) return;
  const std::string_view value = Value(NumberAt(length_ / 2));
  Client(port_).Ask(fmt::format("rank {} {} *\r\n{}", key_, value.size(), value));
}

Job Workload::FirstPage() {
  return Pages([] { return 0; });
}

Job Workload::RandomPage() {
  return Pages([this] { return Below(length_ - kPageRows); });
}

Job Workload::FilteredPage(int field) {
  if (positions_by_field_.empty()) {
    positions_by_field_.resize(kFields);
    for (uint32_t position = 0; position < length_; ++position)
      positions_by_field_[FieldOf(NumberAt(position))].push_back(position);
  }
  return Pages([this, field] {
    const uint64_t chosen = field == kAnyField ? Below(kFields) : field;
    return (chosen + 1) << 32 | Below(positions_by_field_[chosen].size() - kPageRows);
  });
}

Job Workload::Pages(std::function<uint64_t()> choose) {
  const auto write = [this, choose = std::move(choose)](Buffer& out) {
    const uint64_t ticket = choose();
    const auto offset = static_cast<uint32_t>(ticket);
    const std::string field = ticket >> 32 == 0 ? "*" : fmt::to_string((ticket >> 32) - 1);
    if (home_ == Home::kMemlink) {
      Put(out, FMT_COMPILE("range {} {} {} {}\r\n"), key_, field, offset, kPageRows);
    } else if (home_ == Home::kMemlinkByResp) {
      PutRedisCommand(out, {"ML.RANGE", key_, field, fmt::format_int(offset).c_str(),
                            fmt::format_int(kPageRows).c_str()});
    } else {
      PutRedisCommand(
          out,
          {home_ == Home::kList ? "LRANGE" : "ZRANGE", field == "*" ? key_ : key_ + ":" + field,
           fmt::format_int(offset).c_str(), fmt::format_int(offset + kPageRows - 1).c_str()});
    }
    return ticket;
  };
  return {write,
          [this](std::string_view input, uint64_t ticket) { return CheckPage(input, ticket); }};
}

size_t Workload::CheckPage(std::string_view input, uint64_t ticket) {
  return page_check_.Check(input, home_ != Home::kMemlink, [&](uint64_t row, Buffer& out) {
    const uint64_t i = static_cast<uint32_t>(ticket) + row;
    AppendRow(NumberAt(ticket >> 32 == 0 ? i : positions_by_field_[(ticket >> 32) - 1][i]), out);
  });
}

// In a sorted set the number is the score.
void Workload::WriteInsert(uint64_t number, uint64_t position, Buffer& out) {
  const std::string_view value = Value(number);
  if (home_ == Home::kMemlink) {
    Put(out, FMT_COMPILE("insert {} {} {} {}\r\n{}\r\n"), key_, value.size(), FieldOf(number),
        position, value);
  } else if (home_ == Home::kMemlinkByResp) {
    PutRedisCommand(out, {"ML.INSERT", key_, value, fmt::format_int(FieldOf(number)).c_str(),
                          fmt::format_int(position).c_str()});
  } else if (home_ == Home::kList) {
    PutRedisCommand(out, {"LPUSH", key_, value});
  } else {
    PutRedisCommand(out, {"ZADD", key_, fmt::format_int(number).c_str(), value});
  }
}

std::string Workload::DoneOr(std::string redis_reply) const {
  if (IsRedis(home_)) return redis_reply;
  return home_ == Home::kMemlink ? "200\r\n" : "+OK\r\n";
}

Job Workload::HeadInsert() {
  const auto write = [this](Buffer& out) {
    ++added_;
    WriteInsert(kFirstNumber - ++at_head_, 0, out);
    return 0;
  };
  if (home_ == Home::kList) return {write, IsRedisNumber};
  return {write, Exactly(DoneOr(":1\r\n"))};
}

Job Workload::RandomInsert() {
  Job job = HeadInsert();
  job.write = [this](Buffer& out) {
    ++added_;
    const uint64_t position = ++in_between_ * kStride % length_;
    WriteInsert(NumberAt(position) + 1 + in_between_ / length_, Below(length_), out);
    return 0;
  };
  return job;
}

Job Workload::MoveToHead() {
  const auto write = [this](Buffer& out) {
    const std::string_view value = Value(NumberAt(Below(length_)));
    if (home_ == Home::kMemlink) {
      Put(out, FMT_COMPILE("update {} {} 0\r\n{}\r\n"), key_, value.size(), value);
    } else if (home_ == Home::kMemlinkByResp) {
      PutRedisCommand(out, {"ML.UPDATE", key_, value, "0"});
    } else {
      PutRedisCommand(out,
                      {"ZADD", key_, fmt::format_int(kFirstNumber - ++at_head_).c_str(), value});
    }
    return 0;
  };
  return {write, Exactly(DoneOr(":0\r\n"))};
}

}  // namespace memlink::bench
