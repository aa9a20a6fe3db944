// Reads a short file that a person wrote.
#include "base/small_file.h"

#include <fcntl.h>
#include <fmt/format.h>

#include <cerrno>

#include "base/text.h"
#include "base/unique_fd.h"

namespace memlink {

Status ReadSmallFile(std::string_view setting, const std::string& path, std::string& text) {
  constexpr size_t kMaxFileBytes = 1 << 20;
  const auto refuse = [&](std::string_view cause) {
    return BadArgument(fmt::format("cannot read {} {}: {}", setting, Escape(path), cause));
  };
  const UniqueFd file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file.valid()) return refuse(ErrorText(errno));
  for (ssize_t size = 1; size != 0;) {
    char chunk[4096];
    size = read(file.get(), chunk, sizeof chunk);
    if (size < 0) return refuse(ErrorText(errno));
    text.append(chunk, size);
    if (text.size() > kMaxFileBytes) return refuse("it is over 1 MiB");
  }
  if (text.find('\0') != std::string::npos) {
    return refuse("it holds zero bytes, as UTF-16 does; save it as UTF-8");
  }
  if (text.starts_with("\xef\xbb\xbf")) text.erase(0, 3);
  return {};
}

std::string_view TakeLine(std::string_view& text) {
  const std::string_view line = text.substr(0, text.find_first_of("\r\n"));
  text.remove_prefix(line.size());
  if (text.starts_with('\r')) text.remove_prefix(1);
  if (text.starts_with('\n')) text.remove_prefix(1);
  return line;
}

}  // namespace memlink
