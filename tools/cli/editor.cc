// Editing, history and completion.
#include "tools/cli/editor.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <fmt/ranges.h>
#include <sys/file.h>

#include <algorithm>
#include <cstdlib>

#include "base/interrupts.h"
#include "base/text.h"
#include "base/unique_fd.h"
#include "tools/cli/completion.h"
#include "tools/cli/output.h"
#include "tools/cli/words.h"

namespace memlink::cli {
namespace {

constexpr int kHistoryLines = 1000;
constexpr size_t kMaxRememberedBytes = 4096;

}  // namespace

Editor::Editor(std::string prompt, client::Client& client)
    : prompt_(std::move(prompt)), client_(client) {
  // In the plain C locale, libedit would drop every byte that is not ASCII.
  PreferUtf8ToAscii();
  history_.reset(history_init());
  line_.reset(el_init("memlink", stdin, stdout, stderr));
  if (!history_ || !line_) throw std::bad_alloc();

  HistEvent event;
  history(history_.get(), &event, H_SETSIZE, kHistoryLines);
  history(history_.get(), &event, H_SETUNIQUE, 1);
  if (const char* home = std::getenv("HOME"); home != nullptr && *home != '\0') {
    history_path_ = fmt::format("{}/.memlink_history", home);
    history(history_.get(), &event, H_LOAD, history_path_.c_str());
  }

  EditLine* line = line_.get();
  el_set(line, EL_CLIENTDATA, this);
  el_set(line, EL_EDITOR, "emacs");
  el_set(line, EL_SIGNAL, 1);
  el_set(line, EL_HIST, history, history_.get());
  el_set(
      line, EL_PROMPT, +[](EditLine* own) { return Of(own).prompt_.data(); });
  // The narrow form would leak its copies of the two texts.
  el_wset(
      line, EL_ADDFN, L"complete", L"Complete the word",
      +[](EditLine* own, int) { return Of(own).CompleteWord(); });
  el_set(line, EL_BIND, "^I", "complete", nullptr);
  el_set(line, EL_BIND, "^R", "em-inc-search-prev", nullptr);
  el_set(line, EL_BIND, "^W", "ed-delete-prev-word", nullptr);
  el_set(line, EL_BIND, "\\e[3~", "ed-delete-next-char", nullptr);
  el_source(line, nullptr);
}

Editor& Editor::Of(EditLine* line) {
  void* editor = nullptr;
  el_get(line, EL_CLIENTDATA, &editor);
  return *static_cast<Editor*>(editor);
}

std::optional<std::string> Editor::ReadLine() {
  const Interrupts interrupts({SIGINT}, 0);
  int size = 0;
  const char* text = el_gets(line_.get(), &size);
  if (text == nullptr || Interrupts::caught() != 0) {
    Print("\n");
    return Interrupts::caught() != 0 ? std::optional<std::string>("") : std::nullopt;
  }
  std::string line = text;
  if (line.ends_with('\n')) line.pop_back();
  if (!line.empty() && line[0] != ' ' && line.size() <= kMaxRememberedBytes) Remember(line);
  return line;
}

// The file is read anew for each line, so that shells side by side keep each other's.
void Editor::Remember(const std::string& line) {
  HistEvent event;
  history(history_.get(), &event, H_ENTER, line.c_str());
  const UniqueFd file(open(history_path_.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600));
  if (!file.valid() || flock(file.get(), LOCK_EX | LOCK_NB) != 0) return;
  const std::unique_ptr<History, void (*)(History*)> saved(history_init(), history_end);
  if (!saved) return;
  history(saved.get(), &event, H_SETSIZE, kHistoryLines);
  history(saved.get(), &event, H_SETUNIQUE, 1);
  history(saved.get(), &event, H_LOAD, history_path_.c_str());
  history(saved.get(), &event, H_ENTER, line.c_str());
  history(saved.get(), &event, H_SAVE, history_path_.c_str());
}

unsigned char Editor::CompleteWord() {
  const LineInfo* info = el_line(line_.get());
  const std::string before(info->buffer, info->cursor);
  const Completion completion = Complete(before, client_);
  const std::vector<std::string>& choices = completion.choices;
  if (choices.empty()) return CC_REFRESH_BEEP;
  const auto as_word = [&](const std::string& bytes) {
    return completion.is_option ? bytes : AsWord(bytes);
  };

  std::string shared(choices.front().begin(),
                     std::ranges::mismatch(choices.front(), choices.back()).in1);
  // Not a part of a character.
  while (shared.size() > completion.typed.size() &&
         (choices.front()[shared.size()] & 0xc0) == 0x80) {
    shared.pop_back();
  }
  if (!completion.is_partial && (choices.size() == 1 || shared != completion.typed)) {
    const bool is_whole = choices.size() == 1 && !shared.ends_with('=');
    // It deletes characters, not bytes.
    el_deletestr(line_.get(), static_cast<int>(mbstowcs(nullptr, &before[completion.start], 0)));
    el_insertstr(line_.get(), (as_word(shared) + (is_whole ? " " : "")).c_str());
    return CC_REFRESH;
  }
  std::vector<std::string> words(choices.size());
  std::ranges::transform(choices, words.begin(), as_word);
  Print(fmt::format("\n{}{}\n", fmt::join(words, "  "), completion.is_partial ? "  ..." : ""));
  return CC_REDISPLAY;
}

}  // namespace memlink::cli
