// A database that a test drives with the protocol's text.
#include "tests/support/test_database.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <set>

#include "base/check.h"
#include "base/on_exit.h"
#include "engine/cache/item_commands.h"
#include "engine/list/list_builder.h"
#include "engine/store/cold_blocks.h"
#include "protocol_ext/meta_request.h"
#include "wire/command_parser.h"
#include "wire/list_options.h"
#include "wire/text_reply.h"

namespace memlink {

TestDatabase::TestDatabase(FileSystem& folder, std::string_view config, uint32_t now, Role role)
    : now(now),
      logger_(settings_.log_level,
              [this](const std::string& line) {
                const std::lock_guard guard(mutex_);
                messages_ += line + "\n";
              }),
      database_(settings_, logger_, folder, pool_, &memory_, Configure(config),
                [this] { return this->now.load(); }),
      opened_(database_.Open(role)) {}

ColdStore* TestDatabase::Configure(std::string_view config) {
  MEMLINK_CHECK(settings_.Load(config).ok());
  if (settings_.cold_dir.empty()) return nullptr;
  auto disk = std::make_unique<SimulatedColdDisk>();
  cold_disk_ = disk.get();
  disk->fails_one_read_in = settings_.cold_dir == "unreadable" ? 1 : 0;
  return &cold_.emplace(settings_, logger_, std::move(disk),
                        std::chrono::hours(settings_.cold_dir == "resting" ? 1 : 0));
}

void TestDatabase::Chill() {
  if (!cold_) return;
  const uint64_t limit = settings_.list_memory_max_bytes.exchange(1);
  database_.store().KeepToLimit();
  settings_.list_memory_max_bytes = limit;
  Cache& cache = database_.store().items().cache();
  std::vector<Item*> taken;
  for (Item* item = nullptr; cache.item_count() != cache.cold_item_count() &&
                             cache.Allocate("", 0, item) == abi::Result::kSuccess;)
    taken.push_back(item);
  for (Item* item : taken) cache.Release(item);
}

void TestDatabase::FailCold(uint64_t one_call_in) {
  if (cold_) cold_disk_->fails_one_write_in = cold_disk_->fails_one_read_in = one_call_in;
}

uint64_t TestDatabase::ColdFigure(std::string_view name) {
  std::optional<uint64_t> figure;
  database_.ShowCold([&](std::string_view shown, std::string_view value) {
    if (shown == name) figure = ParseInteger(value);
  });
  MEMLINK_CHECK(figure.has_value());
  return *figure;
}

std::string TestDatabase::messages() const {
  const std::lock_guard guard(mutex_);
  return messages_;
}

std::string TestDatabase::Run(std::string_view request, std::string_view data,
                              ThreadKind thread_kind, FunctionRef<void(bool)> around_store) {
  const std::string size = std::to_string(data.size());
  Splitter parts(request, ' ');
  std::vector<std::string_view> line;
  while (!parts.done()) {
    const std::string_view word = parts.Next();
    line.push_back(word == "#" ? size : word);
  }
  const CommandSpec* spec = FindCommand(line[0]);
  if (spec == nullptr) return RunOnItems(line, data);
  const Words words = Words(line).subspan(1);
  Command command;
  MEMLINK_CHECK(ParseCommand(*spec, words, command).ok());
  command.data = data;
  TextReply reply;
  uint64_t number = 0;
  around_store(true);
  const Status status = database_.store().Execute(command, {reply, number}, thread_kind);
  around_store(false);
  if (status.code() == Code::kSlow) return "slow";
  const TextReply::Parts text = reply.Finish(status, spec->reply, number);
  return std::string(text.head).append(text.body);
}

std::string TestDatabase::RunOnItems(Words words, std::string_view data) {
  MetaRequest meta;
  meta.command().op = ItemCommand::Op::kFlush;
  MEMLINK_CHECK(words[0] == "flush_all" || meta.Parse(words).empty());
  meta.command().value = data;
  Cache& cache = database_.store().items().cache();
  ItemOutcome outcome;
  RunItemCommand(cache, meta.command(), nullptr, outcome);
  if (outcome.held != nullptr) cache.Release(static_cast<Item*>(outcome.held));
  return !outcome.status.ok() ? "400" : outcome.changed ? "200" : "300";
}

Status TestDatabase::Dump() {
  return database_.dumper().Dump([] { return true; });
}

std::string TestDatabase::RowsOf(const Entry& entry) {
  List loaded(&entry.list.schema());
  if (entry.is_cold) {
    ListBuilder builder(loaded.sequence());
    const ColdRecord& record = entry.cold_state().record;
    const auto add = [&](uint32_t ordinal, auto& columns) { return builder.Add(ordinal, columns); };
    for (uint32_t part = 0; part < record.parts; ++part)
      MEMLINK_CHECK(ReadColdBlocks(*cold_, record, part, add).ok());
    MEMLINK_CHECK(builder.Finish());
  }
  const List& list = entry.is_cold ? loaded : entry.list;
  TextReply rows;
  Budget budget;
  MEMLINK_CHECK(list.Range(Filter(Selection::kAll), false, 0, UINT64_MAX, rows, budget).ok());
  return std::string(rows.Finish({}, ReplyForm::kRows, 0).body);
}

std::string TestDatabase::State() {
  const OnExit fail_again([this, one_in = cold_ ? cold_disk_->fails_one_read_in.exchange(0) : 0] {
    if (cold_) cold_disk_->fails_one_read_in = one_in;
  });
  std::vector<Catalog::Ref> entries;
  uint64_t cursor = 0;
  do {
    cursor = database_.store().catalog().Scan(cursor, 1000, "", entries);
  } while (cursor != 0);
  std::sort(entries.begin(), entries.end(), [](auto& a, auto& b) { return a->key() < b->key(); });
  std::string state;
  for (const Catalog::Ref& entry : entries) {
    state +=
        fmt::format("{} {} {}\n", entry->key(),
                    fmt::join(WordsOf(entry->list.schema().options()), " "), entry->expires.load());
    state += RowsOf(*entry);
  }
  Cache& cache = database_.store().items().cache();
  std::set<std::string> items;
  for (int slab_class = 0; slab_class <= cache.slabs().last_class(); ++slab_class) {
    cache.lru(slab_class).ForEach(/*newest_first=*/true, [&](const Item& item) {
      ItemRecord record = item.record();
      std::string value(record.value);
      MEMLINK_CHECK(!item.is_cold() || cold_->Read(item.cold_record(), 0, value).ok());
      record.value = value;
      if (!cache.IsFlushed(item)) {
        items.insert(fmt::format("item {} {} {} {} {} {}\n", record.key, record.value, record.flags,
                                 record.expires, record.cas(), record.marks));
      }
      return true;
    });
  }
  for (const std::string& item : items) state += item;
  return state;
}

RandomWrite::RandomWrite(Random& random, int lists, bool items) {
  if (items && random.OneIn(3)) {
    constexpr const char* kForms[] = {"ms {} # F7",
                                      "ms {} # T500",
                                      "ms {} # MA",
                                      "ms {} # MP N0",
                                      "ms {} # E1",
                                      "ma {} MD D90 E2",
                                      "md {} I E18446744073709551615",
                                      "md {} x",
                                      "ma {} N0",
                                      "mg {} T900",
                                      "mg {} N30",
                                      "md {}",
                                      "md {} I",
                                      "flush_all"};
    const size_t form = random.Below(std::size(kForms) - (random.OneIn(4) ? 0 : 1));
    request =
        fmt::format(fmt::runtime(kForms[form]), "k" + std::to_string(random.Below(3 * lists)));
    data = std::to_string(random.Below(100));
    return;
  }
  constexpr const char* kFormats[] = {"8 2:3",
                                      "0 2:3 sorted",
                                      "8 2:3 unique",
                                      "8 2:3 max=12 drop=head",
                                      "8 2:s4:t order=-3,2",
                                      "0 s3:3 order=1 max=9 drop=none",
                                      "4000 t:3 queue attempts=2"};
  constexpr const char* kAlterations[] = {"maskformat=s3:s4:t", "maskformat=s5:s9:t:1", "max=3",
                                          "max=0 valuelen=20", "maskformat=s3:s4 max=4 drop=head"};
  const uint64_t list = random.Below(lists);
  const auto value = [&] { return std::to_string(random.Below(60) * 17); };
  const auto mask = [&] {
    const uint64_t bits = random.Next();
    return fmt::format("{}:{}", bits & 3, bits >> 2 & 7);
  };
  const int position = static_cast<int>(random.Below(12)) - 1;
  const uint64_t choice = random.Below(140);
  data = value();
  if (choice < 10) {
    request = fmt::format("create l{} {}", list, kFormats[random.Below(std::size(kFormats))]);
  } else if (choice < 11) {
    request = fmt::format("rmkey l{}", list);
  } else if (choice < 13) {
    request = fmt::format("expire l{} {}", list, random.Below(3) * 1000);
  } else if (choice < 16) {
    request = fmt::format("delmask l{} {}:", list, random.Below(4));
  } else if (choice < 20) {
    request = fmt::format("pop l{} {} 2", list, random.OneIn(2) ? "head" : "tail");
  } else if (choice < 30) {
    request = fmt::format("minsert l{} # {}{}", list, position, random.OneIn(2) ? " skip" : "");
    data.clear();
    for (uint64_t rows = random.Below(6); rows != 0; --rows) {
      const std::string row_value = value();
      data += fmt::format("{} {} {}\r\n", row_value.size(), row_value, mask());
    }
  } else if (choice < 38) {
    request = fmt::format("del l{} #", list);
  } else if (choice < 50) {
    request = fmt::format("update l{} # {}", list, position);
  } else if (choice < 58) {
    request = fmt::format("mask l{} # {}", list, mask());
  } else if (choice < 66) {
    request = fmt::format("tag l{} # {}", list, random.OneIn(2) ? "del" : "reverse");
  } else if (choice < 72) {
    request =
        fmt::format("alter l{} {}", list, kAlterations[random.Below(std::size(kAlterations))]);
  } else if (choice < 77) {
    request = fmt::format("rename l{} l{}{}", list, random.Below(lists),
                          random.OneIn(2) ? " replace" : "");
  } else if (choice < 83) {
    request = fmt::format("adjust l{} # {} if=..2", list, random.OneIn(2) ? "+1" : ":-1");
  } else if (choice < 96) {
    std::string format = kFormats[random.Below(std::size(kFormats))];
    std::ranges::replace(format, ' ', '/');
    request = fmt::format("put l{} # {}{} {} create={}", list, mask(),
                          random.OneIn(4) ? ":now-1s" : "", position, format);
  } else if (choice < 106) {
    request = fmt::format("claim l{} {} 1", list, 1 + random.Below(3));
  } else {
    if (random.OneIn(30)) data.resize(300 + random.Below(3000), '7');
    request = fmt::format("insert l{} # {} {}", list, mask(), position);
  }
}

}  // namespace memlink
