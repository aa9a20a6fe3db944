// A list together with its format, whose fields have names.
//
//   const Format kBoard = Format(12).Signed("votes", 20).Field("sticky", 1).Order({"-votes"});
//   List board(client, "board:7", kBoard);
//   board.Put("thread-42", {{"sticky", 1}}).value();
//   board.Adjust("thread-42", {{"votes", +1}}).value();
//
// All of it is inline, and uses only what client.h offers.
#pragma once

#include <algorithm>
#include <charconv>
#include <type_traits>

#include "client.h"

namespace memlink::client {

// What a mask, a filter or a delta says of one field: a number, or the protocol's text, such as
// "now", "1,4..6" or "+5m".
struct Slot {
  Slot(std::string_view field, std::string_view text) : field(field), text(text) {}
  template <typename Integer, std::enable_if_t<std::is_integral_v<Integer>, int> = 0>
  Slot(std::string_view field, Integer number) : Slot(field, std::to_string(number)) {}

  std::string field;
  std::string text;
};
using Slots = std::vector<Slot>;

// A row with its fields by name.
struct Entry {
  std::string value;
  std::map<std::string, int64_t> fields;
  bool tagged = false;
};

// Which elements a read of a List sees, and in which order.
struct Where {
  Slots slots = {};  // NOLINT(*-member-init)
  Select select = Select::kVisible;
  bool desc = false;
};

class Format {
 public:
  // 0 is for a list of 64-bit integers.
  explicit Format(unsigned valuelen) : valuelen_(valuelen) {}

  // Each adds a field at the end.
  Format& Field(std::string_view name, unsigned bits) { return Add(name, std::to_string(bits)); }
  Format& Signed(std::string_view name, unsigned bits) {
    return Add(name, "s" + std::to_string(bits));
  }
  Format& Time(std::string_view name) { return Add(name, "t"); }

  // Names of fields, with a minus first for descending.
  Format& Order(std::vector<std::string> fields) {
    order_ = std::move(fields);
    return *this;
  }
  Format& Unique() { return Option("unique"); }
  Format& Sorted() { return Option("sorted"); }
  Format& Max(uint64_t max, End drop = End::kTail) {
    return Option("max=" + std::to_string(max))
        .Option(drop == End::kHead ? "drop=head" : "drop=tail");
  }
  // An insert into a full list then fails with FULL.
  Format& RefuseBeyond(uint64_t max) {
    return Option("max=" + std::to_string(max)).Option("drop=none");
  }
  Format& MaxAge(std::chrono::milliseconds age) {
    return Option("max_age=" + std::to_string(age.count()));
  }
  // Makes it a job queue. Its first two fields must be a Time and a Field, for the due time and the
  // count of deliveries. With 0 attempts, no job dies.
  Format& Queue(uint32_t attempts = 0) {
    Option("queue").Option("drop=none");
    return attempts != 0 ? Option("attempts=" + std::to_string(attempts)) : *this;
  }

  // The `format` that Client and Pipeline take.
  Result<std::string> Text() const {
    std::string text = std::to_string(valuelen_) + "/" + maskformat();
    for (const std::string& name : names_) {
      if (std::count(names_.begin(), names_.end(), name) != 1)
        return Bad("two fields have the same name");
    }
    for (const std::string& name : order_) {
      const bool descends = name.rfind('-', 0) == 0;
      const Result<size_t> index = IndexOf(name.substr(descends ? 1 : 0));
      if (!index.ok()) return index.error();
      text.append(&name == order_.data() ? "/order=" : ",").append(descends ? "-" : "");
      text += std::to_string(index.value() + 1);
    }
    for (const std::string& option : options_) text.append("/").append(option);
    return text;
  }

  // The mask, filter or deltas that Client and Pipeline take. Empty slots at the end are left out,
  // so it also fits a list that has yet to get the last fields.
  Result<std::string> Pattern(const Slots& slots) const {
    std::vector<std::string_view> texts;
    for (const Slot& slot : slots) {
      const Result<size_t> index = IndexOf(slot.field);
      if (!index.ok()) return index.error();
      texts.resize(std::max(texts.size(), index.value() + 1));
      // A colon would shift the later slots, and an empty one would pass everything.
      if (slot.text.empty() || slot.text.find(':') != std::string::npos ||
          !texts[index.value()].empty()) {
        return Bad("a field must be given once, with a text that has no colon and is not empty");
      }
      texts[index.value()] = slot.text;
    }
    std::string pattern = texts.empty() ? "*" : "";
    for (size_t i = 0; i < texts.size(); ++i) pattern.append(i == 0 ? "" : ":").append(texts[i]);
    return pattern;
  }

  // A field that the row lacks is 0, and one that the format lacks is left out.
  Entry EntryOf(Row row) const {
    Entry entry{std::move(row.value), {}, row.tagged};
    const char* next = row.mask.data();
    const char* const end = next + row.mask.size();
    for (const std::string& name : names_) {
      next = std::from_chars(next, end, entry.fields[name]).ptr;
      if (next != end) ++next;
    }
    return entry;
  }

  // The changes with which Client::Alter gives a list this format.
  std::vector<std::string> Changes() const {
    std::vector<std::string> changes = {"valuelen=" + std::to_string(valuelen_),
                                        "maskformat=" + maskformat()};
    for (const std::string unset : {"max=0", "drop=tail", "max_age=0", "attempts=0"}) {
      if (unset == "attempts=0" && !HasOption("queue")) continue;
      const std::string name = unset.substr(0, unset.find('=') + 1);
      const auto given =
          std::find_if(options_.begin(), options_.end(),
                       [&](const std::string& one) { return one.rfind(name, 0) == 0; });
      changes.push_back(given != options_.end() ? *given : unset);
    }
    return changes;
  }

 private:
  static Error Bad(std::string message) {
    for (char& byte : message) byte = byte >= ' ' && byte <= '~' ? byte : '?';
    return {ErrorKind::kRequest, "BAD_ARGUMENT", std::move(message)};
  }
  Format& Add(std::string_view name, const std::string& width) {
    widths_ += (names_.empty() ? "" : ":") + width;
    names_.emplace_back(name);
    return *this;
  }
  Format& Option(std::string word) {
    if (!HasOption(word)) options_.push_back(std::move(word));
    return *this;
  }
  bool HasOption(const std::string& word) const {
    return std::find(options_.begin(), options_.end(), word) != options_.end();
  }
  std::string maskformat() const { return names_.empty() ? "0" : widths_; }
  Result<size_t> IndexOf(const std::string& name) const {
    const size_t index = std::find(names_.begin(), names_.end(), name) - names_.begin();
    if (index == names_.size()) return Bad("the format has no field '" + name + "'");
    return index;
  }

  unsigned valuelen_;
  std::vector<std::string> names_;
  std::string widths_;
  std::vector<std::string> order_;
  std::vector<std::string> options_;
};

// The first insert makes the list. Until then it reads as empty, so a command for one value fails
// with NO_VALUE. With `only_if`, such a command fails with NO_MATCH unless those slots hold. The
// client must outlive it.
class List {
  using View = std::string_view;

 public:
  List(Client& client, View key, Format format)
      : client_(&client), key_(key), format_(std::move(format)) {}

  const std::string& key() const { return key_; }
  const Format& format() const { return format_; }

  Result<> Insert(View value, const Slots& fields = {}, int64_t position = kHead) {
    return Run<void>([&] {
      client_->Insert(key_, value, Pattern(fields), position, format_.Text().value()).value();
    });
  }
  // Leaves out the values that a unique list has, and gives how many went in.
  Result<uint64_t> InsertMany(const std::vector<Entry>& entries, int64_t position = kTail) {
    return Run<uint64_t>([&] {
      std::vector<Row> rows;
      for (const Entry& entry : entries) {
        Slots slots;
        for (const auto& [name, number] : entry.fields) {
          if (number != 0) slots.emplace_back(name, number);
        }
        rows.push_back({entry.value, Pattern(slots), entry.tagged});
      }
      return client_->MinsertNew(key_, rows, position, format_.Text().value()).value();
    });
  }
  // True if the value is new.
  Result<bool> Put(View value, const Slots& fields = {}, int64_t position = kHead) {
    return Run<bool>([&] {
      return client_->Put(key_, value, Pattern(fields), position, format_.Text().value()).value();
    });
  }
  Result<> Set(View value, const Slots& fields, const Slots& only_if = {}) {
    return Run<void>([&] { client_->Mask(key_, value, Pattern(fields), If(only_if)).value(); });
  }
  Result<Entry> Adjust(View value, const Slots& deltas, const Slots& only_if = {}) {
    return Run<Entry>([&] {
      return format_.EntryOf(client_->Adjust(key_, value, Pattern(deltas), If(only_if)).value());
    });
  }
  Result<> Move(View value, int64_t position = kHead, const Slots& only_if = {}) {
    return Run<void>([&] { client_->Update(key_, value, position, If(only_if)).value(); });
  }
  Result<> Tag(View value, bool tagged = true, const Slots& only_if = {}) {
    return Run<void>([&] { client_->Tag(key_, value, tagged, If(only_if)).value(); });
  }
  Result<> Remove(View value, const Slots& only_if = {}) {
    return Run<void>([&] { client_->Remove(key_, value, If(only_if)).value(); });
  }
  // Removes every element for which the slots hold, and gives how many.
  Result<uint64_t> RemoveAll(const Slots& slots) {
    return OrEmpty<uint64_t>([&] { return client_->Delmask(key_, Pattern(slots)).value(); });
  }
  Result<std::vector<Entry>> Pop(End end = End::kHead, uint64_t count = 1) {
    return Entries([&] { return client_->Pop(key_, end, count); });
  }
  // Gives a list that was made with an earlier format this one.
  Result<> Alter() {
    return OrEmpty<void>([&] { client_->Alter(key_, format_.Changes()).value(); });
  }

  Result<std::vector<Entry>> Range(uint64_t from, uint64_t count, const Where& where = {}) {
    return Entries([&] { return client_->Range(key_, from, count, QueryOf(where)); });
  }
  Result<std::vector<Entry>> Next(View value, uint64_t count, const Where& where = {}) {
    return Entries([&] { return client_->Next(key_, value, count, QueryOf(where)); });
  }
  Result<Entry> Find(View value) {
    return Run<Entry>([&] { return format_.EntryOf(client_->Find(key_, value).value()); });
  }
  Result<uint64_t> Rank(View value, const Where& where = {}) {
    return Run<uint64_t>([&] { return client_->Rank(key_, value, QueryOf(where)).value(); });
  }
  Result<uint64_t> Count(const Where& where = {}) {
    return OrEmpty<uint64_t>([&] { return client_->Count(key_, QueryOf(where)).value(); });
  }

 private:
  // These three throw Exception, as a `command` below may.
  std::string Pattern(const Slots& slots) const { return format_.Pattern(slots).value(); }
  std::string If(const Slots& slots) const { return slots.empty() ? "" : Pattern(slots); }
  Query QueryOf(const Where& where) const {
    return {Pattern(where.slots), where.select, where.desc};
  }

  template <typename T, typename Command>
  static Result<T> Run(Command command, bool has_empty_value = false) {
    try {
      if constexpr (std::is_void_v<T>) {
        command();
        return {};
      } else {
        return command();
      }
    } catch (const Exception& exception) {
      if (exception.error().code != "NO_LIST") return exception.error();
      if (!has_empty_value) return Error{ErrorKind::kRequest, "NO_VALUE", "the list is empty"};
      if constexpr (std::is_void_v<T>) {
        return {};
      } else {
        return T();
      }
    }
  }
  template <typename T, typename Command>
  static Result<T> OrEmpty(Command command) {
    return Run<T>(command, /*has_empty_value=*/true);
  }
  template <typename Command>
  Result<std::vector<Entry>> Entries(Command command) const {
    return OrEmpty<std::vector<Entry>>([&] {
      std::vector<Entry> entries;
      for (Row& row : command().value()) entries.push_back(format_.EntryOf(std::move(row)));
      return entries;
    });
  }

  Client* client_;
  std::string key_;
  Format format_;
};

}  // namespace memlink::client
