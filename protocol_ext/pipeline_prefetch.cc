// Tells the engine what a connection's pipelined requests will ask for.
#include "protocol_ext/pipeline_prefetch.h"

#include <algorithm>
#include <array>

#include "base/resp.h"
#include "base/text.h"
#include "protocol_ext/list_packet.h"
#include "protocol_ext/resp_parser.h"

namespace memlink {
namespace {

constexpr size_t kMaxRequestsAhead = 32;
constexpr size_t kMaxBytesAhead = 32 << 10;
constexpr int kMaxSkippedTurns = 32;

class HintReader {
 public:
  explicit HintReader(std::string_view input) : rest_(input) {}

  std::string_view rest() const { return rest_; }
  bool is_full() const { return std::max(list_count_, item_count_) == kMaxPrefetchHints; }
  std::span<const ListPrefetchHint> lists() const { return {lists_.data(), list_count_}; }
  std::span<const ItemPrefetchHint> items() const { return {items_.data(), item_count_}; }

  // Returns whether there was a whole request.
  bool Next() {
    if (rest_.starts_with(static_cast<char>(binary::kRequestMagic))) return NextPacket();
    return rest_.starts_with(resp::kArray) ? NextArray() : NextLine();
  }

 private:
  static uint64_t Number(std::string_view word) { return ParseInteger(word).value_or(UINT64_MAX); }

  bool NextPacket() {
    using enum binary::Opcode;
    ByteReader in(rest_);
    const auto header = in.Fixed<binary::Header>();
    const std::string_view body = in.Bytes(be32toh(header.body_size));
    if (!in.ok()) return false;
    rest_.remove_prefix(sizeof header + body.size());
    if (header.opcode < kListOpcodeBase) {
      constexpr uint8_t kReads[] = {kGet, kGetQuiet, kGetKey, kGetKeyQuiet};
      if (header.key_size != 0 && header.extras_size < body.size()) {
        items_[item_count_++] = {body.substr(header.extras_size, be16toh(header.key_size)),
                                 /*replaced=*/std::ranges::count(kReads, header.opcode) == 0};
      }
      return true;
    }
    const CommandSpec* spec = FindCommand(static_cast<uint8_t>(header.opcode - kListOpcodeBase));
    std::optional<ListPacket> packet = ListPacket::Split(header, body);
    if (spec == nullptr || spec->args[0] != Arg::kKey || !packet) return true;
    lists_[list_count_++] = {spec->op,
                             packet->Take(ListPacket::kFromTail),
                             packet->key,
                             packet->data,
                             packet->TakeWord("*"),
                             packet->number,
                             packet->count};
    return true;
  }

  bool NextArray() {
    std::string_view input = rest_;
    std::array<std::string_view, 1 + CommandSpec().args.size()> words;
    uint64_t count = 0;
    if (resp::TakeHeader(input, resp::kArray, count) != resp::Read::kWhole) return false;
    for (uint64_t i = 0; i < count; ++i) {
      uint64_t size = 0;
      std::string_view word;
      if (resp::TakeHeader(input, resp::kString, size) != resp::Read::kWhole ||
          resp::TakeBytes(input, size, word) != resp::Read::kWhole) {
        return false;
      }
      if (i < words.size()) words[i] = word;
    }
    rest_ = input;
    const CommandSpec* spec = FindRespCommand(words[0]);
    if (spec == nullptr || spec->args[0] != Arg::kKey) return true;
    ListPrefetchHint& hint = AddHint(*spec);
    size_t next = 1;
    for (const Arg arg : spec->args) {
      // Rows come last, and stay out of the hint.
      if (arg != Arg::kData) Note(arg, words[next++], hint);
    }
    return true;
  }

  bool NextLine() {
    const size_t end = rest_.find('\n');
    if (end == std::string_view::npos) return false;
    Splitter words(rest_.substr(0, end != 0 && rest_[end - 1] == '\r' ? end - 1 : end), ' ');
    rest_.remove_prefix(end + 1);
    const std::string_view name = words.Next();
    if (name == "get" || name == "gets") {
      while (!words.done() && !is_full()) AddItem(words, /*replaced=*/false);
    } else if (name == "set" || name == "add" || name == "cas" || name == "replace" ||
               name == "append" || name == "prepend") {
      AddItem(words, /*replaced=*/true);
      words.Next();
      words.Next();
      TakeData(words.Next());
    } else if (name == "ms") {
      AddItem(words, /*replaced=*/true);
      TakeData(words.Next());
    } else if (name == "delete" || name == "md") {
      AddItem(words, /*replaced=*/true);
    } else if (name == "mg" || name == "touch" || name == "incr" || name == "decr") {
      AddItem(words, /*replaced=*/false);
    } else if (const CommandSpec* spec = FindCommand(name)) {
      AddList(*spec, words);
    }
    return true;
  }

  std::string_view TakeData(std::string_view size) {
    const std::string_view data = rest_.substr(0, Number(size));
    rest_.remove_prefix(std::min(rest_.size(), data.size() + 2));
    return data;
  }

  void AddItem(Splitter& words, bool replaced) { items_[item_count_++] = {words.Next(), replaced}; }

  void AddList(const CommandSpec& spec, Splitter& words) {
    if (spec.has_keys()) TakeData(words.Next());
    if (spec.args[0] != Arg::kKey) return;
    ListPrefetchHint& hint = AddHint(spec);
    for (const Arg arg : spec.args) {
      const std::string_view word = words.Next();
      Note(arg, arg == Arg::kValue || arg == Arg::kData ? TakeData(word) : word, hint);
      if (words.done()) break;
    }
  }

  ListPrefetchHint& AddHint(const CommandSpec& spec) {
    ListPrefetchHint& hint = lists_[list_count_++] = {};
    hint.op = spec.op;
    return hint;
  }

  [[gnu::always_inline]] static void Note(Arg arg, std::string_view word, ListPrefetchHint& hint) {
    if (arg == Arg::kKey) hint.key = word;
    if (arg == Arg::kValue || arg == Arg::kData) hint.data = word;
    if (arg == Arg::kMask || arg == Arg::kDeltas || arg == Arg::kFilter) hint.pattern = word;
    if (arg == Arg::kPosition || arg == Arg::kFrom) hint.position = Number(word);
    if (arg == Arg::kCount) hint.count = Number(word);
    if (arg == Arg::kSelectionAndOrder) hint.from_tail = word == "desc";
  }

  std::string_view rest_;
  // A union, because constructing the arrays would clear them for nothing.
  union {
    std::array<ListPrefetchHint, kMaxPrefetchHints> lists_;
  };
  union {
    std::array<ItemPrefetchHint, kMaxPrefetchHints> items_;
  };
  size_t list_count_ = 0;
  size_t item_count_ = 0;
};

}  // namespace

size_t PrefetchPipeline(EngineHandle& engine, std::string_view input,
                        abi::InputAhead::Rest& rest) noexcept {
  if (rest.left != 0) {
    --rest.left;
    return input.size();
  }
  input = input.substr(0, kMaxBytesAhead);
  HintReader reader(input);
  size_t requests = 0;
  while (requests < kMaxRequestsAhead && !reader.is_full() && reader.Next()) ++requests;
  // One request has none to overlap with.
  const bool lists = reader.lists().size() > 1 && engine.service->PrefetchFor(reader.lists());
  const bool items = reader.items().size() > 1 && engine.items->PrefetchFor(reader.items());
  rest.left = rest.length = lists || items ? 0 : std::min(2 * rest.length + 1, kMaxSkippedTurns);
  return requests == 0 ? input.size() : input.size() - reader.rest().size();
}

}  // namespace memlink
