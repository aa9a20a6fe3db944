// Completes commands, their words and options, lists' keys, and the names of settings.
#include "tools/cli/completion.h"

#include <algorithm>

#include "tools/cli/command_line.h"

namespace memlink::cli {
namespace {

constexpr size_t kMaxChoices = 100;
constexpr int kMaxScanSteps = 200;

void Offer(std::string_view choice, Completion& completion) {
  if (choice.starts_with(completion.typed)) completion.choices.emplace_back(choice);
}

void OfferCommands(std::span<const std::string> before, Completion& completion) {
  for (const Command& command : Commands()) {
    Splitter name(command.name, ' ');
    const std::string_view first = name.Next();
    if (before.empty()) Offer(first, completion);
    if (before.size() == 1 && IsWord(before[0], first) && !name.done()) {
      Offer(name.Next(), completion);
    }
  }
}

// False if it stopped before the end of this server's keys.
bool OfferKeysOf(client::Client server, int& steps_left, Completion& completion) {
  uint64_t cursor = 0;
  while (steps_left-- > 0 && completion.choices.size() < kMaxChoices) {
    const Result<client::KeyPage> page = server.Lists(cursor, kMaxChoices, completion.typed);
    if (!page.ok()) return false;
    for (const std::string& key : page.value().keys) Offer(key, completion);
    cursor = page.value().cursor;
    if (cursor == 0) return true;
  }
  return false;
}

// Not with Client::Keys, which may take as long as there are lists to find a few.
void OfferKeys(client::Client& client, Completion& completion) {
  completion.is_partial = true;
  const Result<std::vector<std::string>> masters = client.Masters();
  if (!masters.ok()) return;
  int steps_left = kMaxScanSteps - 1 + static_cast<int>(masters.value().size());
  for (const std::string& master : masters.value()) {
    if (!OfferKeysOf(client.Server(master), steps_left, completion)) return;
  }
  completion.is_partial = false;
}

void OfferArguments(const Command& command, size_t index, client::Client& client,
                    Completion& completion) {
  const std::vector<std::string_view> names = NamesIn(command.usage);
  const std::string_view name = index < names.size() ? names[index] : "";
  if ((name == "KEY" || name == "PREFIX") && !command.is_for_items) OfferKeys(client, completion);
  if (name == "GROUP") {
    for (const char* group : {"cluster", "conns", "items", "lists", "namespaces", "persist",
                              "queues", "settings", "slabs", "sync"}) {
      Offer(group, completion);
    }
  }
  if (name == "NAME") {
    const Result<client::Fields> settings = client.ConfigGet();
    if (!settings.ok()) return;
    for (const auto& setting : settings.value().pairs) Offer(setting.first, completion);
  }
  if (index < RequiredIn(command.usage)) return;
  for (const std::string_view keyword : KeywordsIn(command.usage))
    Offer(StemOf(keyword), completion);
}

}  // namespace

Completion Complete(std::string_view line, client::Client& client) {
  Completion completion;
  Result<std::vector<Word>> split = SplitWords(line);
  if (!split.ok()) return completion;
  std::vector<Word>& words = split.value();
  completion.start = line.size();
  if (!words.empty() && words.back().end == line.size()) {
    completion.start = words.back().start;
    completion.typed = words.back().text;
    completion.is_option = !words.back().literal && completion.typed.starts_with('-');
    words.pop_back();
  }
  std::vector<std::string> before;
  for (const Word& word : words) {
    if (word.literal || !word.text.starts_with("--")) before.push_back(word.text);
  }

  const Command* command = FindCommand(before);
  if (completion.is_option) {
    for (const char* name : {"--help", "--json"}) Offer(name, completion);
    if (command != nullptr) {
      for (const std::string& name : OptionNames(command)) Offer(name, completion);
    }
  } else if (command != nullptr && command->name == "help") {
    OfferCommands(std::span(before).subspan(1), completion);
  } else {
    OfferCommands(before, completion);
    if (command != nullptr) {
      OfferArguments(*command, before.size() - WordsInName(*command), client, completion);
    }
  }
  std::vector<std::string>& choices = completion.choices;
  std::ranges::sort(choices);
  choices.erase(std::unique(choices.begin(), choices.end()), choices.end());
  return completion;
}

}  // namespace memlink::cli
