// The users and passwords of the file that -Y names.
#include "host/protocols/passwords.h"

#include <fmt/format.h>
#include <openssl/crypto.h>
#include <openssl/sha.h>
#include <sys/stat.h>

#include "base/password_file.h"
#include "base/text.h"
#include "base/utf8.h"
#include "host/process/host.h"

namespace memlink::host {
namespace {

const char* FlawOfEntry(std::string_view user, std::string_view password) {
  for (const std::string_view field : {user, password}) {
    if (const char* flaw = HiddenFlawOf(field)) return flaw;
    if (field.size() > Passwords::kMaxFieldBytes)
      return "a user and a password may have 255 bytes each";
  }
  if (user.starts_with('"')) return "it is in quotes, as a spreadsheet writes it; remove them";
  if (user.empty()) return "there is no user before the colon";
  if (password.empty()) return "there is no password after the colon";
  return user.find(' ') != std::string_view::npos ? "the user's name has a space" : nullptr;
}

}  // namespace

Status Passwords::Load(const std::string& path) {
  std::vector<PasswordLine> lines;
  MEMLINK_TRY(ReadPasswordFile(path, lines));
  std::vector<Digest> entries;
  for (const PasswordLine& line : lines) {
    MEMLINK_TRY(line.CheckColon());
    const char* flaw = entries.size() == kMaxEntries ? "the file may have 1,000 entries"
                                                     : FlawOfEntry(line.user, line.password);
    if (flaw != nullptr) return BadArgument(fmt::format("{}: {}", line.place, flaw));
    entries.push_back(DigestOf(line.user, line.password));
  }
  if (entries.empty())
    return BadArgument(fmt::format("{} has no line of the form user:password", Escape(path)));
  for (const PasswordLine& line : lines) {
    for (const std::string& warning : line.Warnings())
      Say(abi::LogLevel::kWarning, "warning: " + warning);
  }
  if (struct stat info{}; stat(path.c_str(), &info) == 0 && (info.st_mode & S_IROTH) != 0) {
    Say(abi::LogLevel::kWarning,
        fmt::format("warning: every user can read {}; use chmod o-r", Escape(path)));
  }
  const LockGuard guard(mutex_);
  entries_ = std::move(entries);
  return {};
}

bool Passwords::Admits(std::string_view user, std::string_view password) const {
  const Digest offered = DigestOf(user, password);
  const LockGuard guard(mutex_);
  size_t matches = 0;
  for (const Digest& entry : entries_)
    matches += CRYPTO_memcmp(entry.data(), offered.data(), offered.size()) == 0 ? 1 : 0;
  return matches != 0;
}

Passwords::Digest Passwords::DigestOf(std::string_view user, std::string_view password) {
  const std::string both = fmt::format("{}:{}{}", user.size(), user, password);
  Digest digest;
  if (SHA256(reinterpret_cast<const unsigned char*>(both.data()), both.size(), digest.data()) ==
      nullptr) {
    throw std::bad_alloc();
  }
  return digest;
}

}  // namespace memlink::host
