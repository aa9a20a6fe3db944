// The commands that a Client runs at once and a Pipeline queues, with their arguments and values.
#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "result.h"

namespace memlink::client {

inline constexpr int64_t kHead = 0;
inline constexpr int64_t kTail = -1;
inline constexpr uint64_t kMaxPageRows = 10'000;
// A reply has at most 32 MiB, which holds so many of the longest values.
inline constexpr uint64_t kRowsThatAlwaysFit = 1000;
// Of one list request. A row of Minsert takes its value, its mask and at most 11 bytes more.
inline constexpr size_t kMaxDataBytes = 1 << 20;

enum class End { kHead, kTail };
enum class Select { kVisible, kTagged, kAll };
enum class KeySpace { kLists, kItems };

// The value of an integer list is its decimal digits.
struct Row {
  std::string value;
  std::string mask = "*";
  bool tagged = false;
};

struct ListOptions {
  bool unique = false;
  bool sorted = false;
  uint64_t max = 0;  // 0 is no limit.
  End drop = End::kTail;
};

// Which elements a read sees, and in which order.
struct Query {
  std::string filter = "*";
  Select select = Select::kVisible;
  bool desc = false;
};

struct KeyPage {
  uint64_t cursor = 0;  // Where to go on, or 0 at the end.
  std::vector<std::string> keys;
};

// A row of a merge, with its list's place among the keys.
struct MergedRow {
  size_t list = 0;
  Row row;
};

struct MergedPage {
  std::string cursor = "0";  // Where to go on, or "0" at the end.
  std::vector<MergedRow> rows;
};

// Jobs of the queue with this key. Without jobs, the key is empty.
struct Claimed {
  std::string key;
  std::vector<Row> rows;
};

// Names and values, in the server's order.
struct MEMLINK_EXPORT Fields {
  std::vector<std::pair<std::string, std::string>> pairs;

  // Empty if there is no such name.
  std::string Text(std::string_view name) const;
  // Nothing if there is no such name, or it is not a whole number.
  std::optional<uint64_t> Number(std::string_view name) const;
};

struct Item {
  std::string value;
  uint32_t flags = 0;
  uint64_t cas = 0;
};

// What the inline code calls. Not for programs to use.
namespace detail {

struct Call;
struct CallRunner;

// Checks and frames a request. A request that cannot be sent becomes a call that has failed.
MEMLINK_EXPORT std::shared_ptr<Call> MakeCall(std::string_view command,
                                              std::optional<std::string_view> key,
                                              const std::vector<std::string>& words = {},
                                              std::optional<std::string_view> data = {});
// Programs that were compiled with an earlier release call this.
MEMLINK_EXPORT std::shared_ptr<Call> MakeMinsert(std::string_view key, const std::vector<Row>& rows,
                                                 int64_t position);
// `words` follow the data's size.
MEMLINK_EXPORT std::shared_ptr<Call> MakeRowsCall(std::string_view key,
                                                  const std::vector<Row>& rows,
                                                  const std::vector<std::string>& words);

MEMLINK_EXPORT Result<> Decode(const Call& call, void* type);
MEMLINK_EXPORT Result<bool> Decode(const Call& call, bool* type);
MEMLINK_EXPORT Result<uint64_t> Decode(const Call& call, uint64_t* type);
MEMLINK_EXPORT Result<Fields> Decode(const Call& call, Fields* type);
MEMLINK_EXPORT Result<Claimed> Decode(const Call& call, Claimed* type);
MEMLINK_EXPORT Result<KeyPage> Decode(const Call& call, KeyPage* type);
MEMLINK_EXPORT Result<std::vector<Row>> Decode(const Call& call, std::vector<Row>* type);
MEMLINK_EXPORT Result<std::optional<Item>> Decode(const Call& call, std::optional<Item>* type);
MEMLINK_EXPORT Result<std::optional<uint64_t>> Decode(const Call& call,
                                                      std::optional<uint64_t>* type);
inline Result<Row> Decode(const Call& call, Row* /*type*/) {
  Result<std::vector<Row>> rows = Decode(call, static_cast<std::vector<Row>*>(nullptr));
  if (!rows.ok()) return rows.error();
  if (rows.value().size() != 1) return Error{ErrorKind::kProtocol, {}, "the reply is not one row"};
  return std::move(rows.value()[0]);
}

}  // namespace detail

// `Outcome` is Result in a Client, and Pending in a Pipeline. Arguments are copied.
//
// A `format` is the words of `create` with slashes between them, as in "0/t:4/order=-1/max=800". A
// write that has one makes its list if that is missing. With a `condition`, a write acts on the
// first occurrence of its value that passes this filter, or fails with NO_MATCH.
template <typename Runner, template <typename> class Outcome>
class Commands {
  using View = std::string_view;
  using Words = std::vector<std::string>;
  using Span = std::chrono::milliseconds;

 public:
  // Writes to lists.

  // `valuelen` 0 makes a list of 64-bit integers, and `maskformat` "0" one without fields.
  Outcome<void> Create(View key, unsigned valuelen, View maskformat = "0",
                       const ListOptions& options = {}) {
    Words words = {Word(valuelen), Word(maskformat)};
    if (options.unique) words.emplace_back("unique");
    if (options.sorted) words.emplace_back("sorted");
    if (options.max != 0) words.push_back("max=" + Word(options.max));
    if (options.drop == End::kHead) words.emplace_back("drop=head");
    return Ask<void>("create", key, words);
  }
  Outcome<void> Create(View key, View format) {
    Words words(1);
    for (const char byte : format) byte == '/' ? words.push_back({}) : words.back().push_back(byte);
    return Ask<void>("create", key, words);
  }
  Outcome<void> Insert(View key, View value, View mask = "*", int64_t position = kHead,
                       View format = {}) {
    return Ask<void>("insert", key, Plus({Word(mask), Word(position)}, "create=", format), value);
  }
  // Adds all the rows in their order, or none. Gives how many.
  Outcome<uint64_t> Minsert(View key, const std::vector<Row>& rows, int64_t position = kTail,
                            View format = {}) {
    return Submit<uint64_t>(
        detail::MakeRowsCall(key, rows, Plus({Word(position)}, "create=", format)));
  }
  // The same with `skip`: it leaves out the rows whose value a unique list has.
  Outcome<uint64_t> MinsertNew(View key, const std::vector<Row>& rows, int64_t position = kTail,
                               View format = {}) {
    return Submit<uint64_t>(
        detail::MakeRowsCall(key, rows, Plus({Word(position), "skip"}, "create=", format)));
  }
  // Inserts, or if the value is there, sets the slots given and moves it. True if it is new.
  Outcome<bool> Put(View key, View value, View mask = "*", int64_t position = kHead,
                    View format = {}) {
    return Ask<bool>("put", key, Plus({Word(mask), Word(position)}, "create=", format), value);
  }
  // The protocol's `del`.
  Outcome<void> Remove(View key, View value, View condition = {}) {
    return Ask<void>("del", key, Plus({}, "if=", condition), value);
  }
  // Moves an element.
  Outcome<void> Update(View key, View value, int64_t position = kHead, View condition = {}) {
    return Ask<void>("update", key, Plus({Word(position)}, "if=", condition), value);
  }
  // An empty slot of `mask` leaves its field as it is.
  Outcome<void> Mask(View key, View value, View mask, View condition = {}) {
    return Ask<void>("mask", key, Plus({Word(mask)}, "if=", condition), value);
  }
  // Adds to the fields, as in "+1::-5m", and gives the new row.
  Outcome<Row> Adjust(View key, View value, View deltas, View condition = {}) {
    return Ask<Row>("adjust", key, Plus({Word(deltas)}, "if=", condition), value);
  }
  // Hides an element, or restores it.
  Outcome<void> Tag(View key, View value, bool tagged = true, View condition = {}) {
    return Ask<void>("tag", key, Plus({tagged ? "del" : "reverse"}, "if=", condition), value);
  }
  // With `wait`, it waits up to that long for an element. The timeout starts after that.
  Outcome<std::vector<Row>> Pop(View key, End end = End::kHead, uint64_t count = 1,
                                Span wait = {}) {
    return Ask<std::vector<Row>>("pop", key,
                                 Plus({end == End::kHead ? "head" : "tail", Word(count)}, wait));
  }
  // Takes due jobs from the first of the queues that has any. A row's mask is its receipt, which
  // Remove, Mask and Adjust take as their condition.
  Outcome<Claimed> Claim(View key, uint64_t count, Span lease, Span wait = {},
                         const Words& other_keys = {}) {
    Words words = Plus({Word(count), Word(lease)}, wait);
    for (const std::string& other : other_keys) words.push_back("or=" + other);
    return Ask<Claimed>("claim", key, words);
  }
  // Removes every element that passes, and gives how many.
  Outcome<uint64_t> Delmask(View key, View filter) {
    return Ask<uint64_t>("delmask", key, {Word(filter)});
  }
  // Each change is a word of the protocol, such as "maskformat=4:1:s20" or "max=500".
  Outcome<void> Alter(View key, const Words& changes) { return Ask<void>("alter", key, changes); }
  Outcome<void> Rename(View key, View new_key, bool replace = false) {
    return Ask<void>("rename", key, Plus({Word(new_key)}, replace ? "replace" : ""));
  }
  Outcome<void> Rmkey(View key) { return Ask<void>("rmkey", key); }
  // 0 is for ever, up to 30 days is seconds, and from 1,000,000,000 on it is a Unix time. Numbers
  // between those are refused: give a duration, or a span such as "90d".
  Outcome<void> Expire(View key, int64_t exptime) { return Expire(key, Word(exptime)); }
  Outcome<void> Expire(View key, Span span) { return Expire(key, Word(span)); }
  Outcome<void> Expire(View key, View lifetime) {
    return Ask<void>("expire", key, {Word(lifetime)});
  }

  // Reads of lists. A slave answers them if the shard has one.

  Outcome<std::vector<Row>> Range(View key, uint64_t from, uint64_t count,
                                  const Query& query = {}) {
    return Ask<std::vector<Row>>("range", key, With(query, {Word(from), Word(count)}));
  }
  // The same for a program that reads each list once: with `cold_dir`, it keeps none in memory.
  Outcome<std::vector<Row>> Peek(View key, uint64_t from, uint64_t count, const Query& query = {}) {
    Words words = With(query, {Word(from), Word(count)});
    words.emplace_back("peek");
    return Ask<std::vector<Row>>("range", key, words);
  }
  // The page that follows the first element with this value.
  Outcome<std::vector<Row>> Next(View key, View value, uint64_t count, const Query& query = {}) {
    return Ask<std::vector<Row>>("next", key, With(query, {Word(count)}), value);
  }
  // The first element with this value, hidden or not. The error NO_VALUE if there is none.
  Outcome<Row> Find(View key, View value) { return Ask<Row>("find", key, {}, value); }
  Outcome<uint64_t> Rank(View key, View value, const Query& query = {}) {
    return Ask<uint64_t>("rank", key, With(query, {}), value);
  }
  Outcome<uint64_t> Count(View key, const Query& query = {}) {
    return Ask<uint64_t>("count", key, With({query.filter, query.select, false}, {}));
  }
  Outcome<Fields> Stat(View key) { return Ask<Fields>("stat", key); }

  // Administration. With several shards, a command without a key needs Client::Server.

  Outcome<void> Clean(View key) { return Ask<void>("clean", key); }
  Outcome<Fields> Digest(View key) { return Ask<Fields>("digest", key); }
  Outcome<void> Clean() { return Ask<void>("clean", {}); }
  Outcome<Fields> Digest() { return Ask<Fields>("digest", {}); }
  Outcome<Fields> Stat() { return Ask<Fields>("stat", {}); }
  // One step of a scan of the lists' keys. Client::Keys makes all the steps.
  Outcome<KeyPage> Lists(uint64_t cursor, uint64_t count, View prefix = {}) {
    return Ask<KeyPage>("lists", {}, Plus({Word(cursor), Word(count)}, prefix));
  }
  // The same for the keys of items, and Client::ItemKeys.
  Outcome<KeyPage> Items(uint64_t cursor, uint64_t count, View prefix = {}) {
    return Ask<KeyPage>("items", {}, Plus({Word(cursor), Word(count)}, prefix));
  }
  Outcome<void> Ping() { return Ask<void>("ping", {}); }
  Outcome<void> Dump() { return Ask<void>("dump", {}); }
  Outcome<Fields> ConfigGet(View name = {}) {
    return Ask<Fields>("config get", {}, Plus({}, name));
  }
  Outcome<void> ConfigSet(View name, View value) {
    // A size such as `8 GiB` travels as two words.
    const size_t space = value.find_first_of("0123456789.") == 0 ? value.find(' ') : View::npos;
    const View unit = space != View::npos ? value.substr(space + 1) : View();
    return Ask<void>("config set", {}, Plus(Plus({Word(name)}, value.substr(0, space)), unit));
  }
  Outcome<Fields> Role() { return Ask<Fields>("role", {}); }
  Outcome<void> RoleMaster() { return Ask<void>("role master", {}); }
  // `master` is the host and the sync port.
  Outcome<void> RoleSlave(View master, bool force = false) {
    return Ask<void>("role slave", {}, Plus({Word(master)}, force ? "force" : ""));
  }
  // The protocol's `cluster`: a pair for each line. A cluster's client gives the newest it finds.
  Outcome<Fields> ClusterTable() { return Ask<Fields>("cluster", {}); }
  Outcome<Fields> Stats(View group = {}) { return Ask<Fields>("stats", {}, Plus({}, group)); }

  // Key-value items, always on the master. A miss is an empty or false value, not an error.

  Outcome<std::optional<Item>> Get(View key) { return Ask<std::optional<Item>>("gets", key); }
  Outcome<void> Set(View key, View value, int64_t exptime = 0, uint32_t flags = 0) {
    return Ask<void>("set", key, {Word(flags), Word(exptime)}, value);
  }
  // False if the key exists.
  Outcome<bool> Add(View key, View value, int64_t exptime = 0, uint32_t flags = 0) {
    return Ask<bool>("add", key, {Word(flags), Word(exptime)}, value);
  }
  Outcome<bool> Replace(View key, View value, int64_t exptime = 0, uint32_t flags = 0) {
    return Ask<bool>("replace", key, {Word(flags), Word(exptime)}, value);
  }
  // False if the item has changed or gone since Get gave `cas`.
  Outcome<bool> Cas(View key, View value, uint64_t cas, int64_t exptime = 0, uint32_t flags = 0) {
    return Ask<bool>("cas", key, {Word(flags), Word(exptime), Word(cas)}, value);
  }
  Outcome<bool> Delete(View key) { return Ask<bool>("delete", key); }
  Outcome<bool> Touch(View key, int64_t exptime) {
    return Ask<bool>("touch", key, {Word(exptime)});
  }
  Outcome<std::optional<uint64_t>> Incr(View key, uint64_t by = 1) {
    return Ask<std::optional<uint64_t>>("incr", key, {Word(by)});
  }
  Outcome<std::optional<uint64_t>> Decr(View key, uint64_t by = 1) {
    return Ask<std::optional<uint64_t>>("decr", key, {Word(by)});
  }

 private:
  static std::string Word(View text) { return std::string(text); }
  static std::string Word(int64_t number) { return std::to_string(number); }
  static std::string Word(uint64_t number) { return std::to_string(number); }
  static std::string Word(uint32_t number) { return std::to_string(number); }
  static std::string Word(Span span) { return std::to_string(span.count()) + "ms"; }

  static Words Plus(Words words, Span wait) {
    return Plus(std::move(words), "wait=", wait != Span() ? Word(wait) : "");
  }
  static Words Plus(Words words, View optional) {
    if (!optional.empty()) words.emplace_back(optional);
    return words;
  }
  static Words Plus(Words words, View name, View optional) {
    if (!optional.empty()) words.push_back(Word(name).append(optional));
    return words;
  }
  static Words With(const Query& query, Words words) {
    words.insert(words.begin(), query.filter);
    if (query.select == Select::kTagged) words.emplace_back("tagged");
    if (query.select == Select::kAll) words.emplace_back("all");
    if (query.desc) words.emplace_back("desc");
    return words;
  }

  template <typename T>
  Outcome<T> Ask(View command, std::optional<View> key, const Words& words = {},
                 std::optional<View> data = {}) {
    return Submit<T>(detail::MakeCall(command, key, words, data));
  }
  template <typename T>
  Outcome<T> Submit(const std::shared_ptr<detail::Call>& call) {
    return static_cast<Runner*>(this)->template Take<T>(call);
  }
};

}  // namespace memlink::client
