// Reads lines from a terminal with libedit: editing, history and completion.
#pragma once

#include <histedit.h>

#include <memory>
#include <optional>
#include <string>

#include "client/cpp/include/memlink/client.h"

namespace memlink::cli {

// `client` must outlive it.
class Editor {
 public:
  Editor(std::string prompt, client::Client& client);
  Editor(const Editor&) = delete;
  Editor& operator=(const Editor&) = delete;

  // Nothing at the end of input, and an empty line after Ctrl-C.
  std::optional<std::string> ReadLine();

 private:
  static Editor& Of(EditLine* line);
  unsigned char CompleteWord();
  void Remember(const std::string& line);

  std::string prompt_;
  client::Client& client_;
  std::string history_path_;  // Empty if there is no home.
  std::unique_ptr<History, void (*)(History*)> history_{nullptr, history_end};
  std::unique_ptr<EditLine, void (*)(EditLine*)> line_{nullptr, el_end};
};

}  // namespace memlink::cli
