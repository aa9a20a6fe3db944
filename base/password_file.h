// Reads a file of `user:password` lines, and notices passwords that may not be as they were meant.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "include/memlink/status.h"

namespace memlink {

// A line that is neither blank nor a comment. Blanks around the user and the password are dropped.
struct PasswordLine {
  std::string place;  // Such as "passwords line 3", for messages.
  std::string user;
  std::string password;
  bool has_colon = false;

  // An error if the line has no colon.
  Status CheckColon() const;
  // Whole messages, which show nothing of the line.
  std::vector<std::string> Warnings() const;
};

// The server and the tools both use this, so one file can serve them all.
Status ReadPasswordFile(const std::string& path, std::vector<PasswordLine>& lines);

// Quotes and a trailing comment count as part of a secret, which its writer may not expect. The
// messages start with `subject`, and show nothing of the secret.
std::vector<std::string> WarningsAboutSecret(std::string_view subject, std::string_view secret);

}  // namespace memlink
