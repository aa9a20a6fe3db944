// Answers RESP's COMMAND from the table of commands.
#include "protocol_ext/resp_help.h"

#include "base/resp.h"
#include "base/text.h"

namespace memlink {
namespace {

void AppendRespName(const CommandSpec& spec, Buffer& out) {
  resp::AppendString(out, std::string(kRespPrefix).append(spec.name));
}

// The name, the least words as a negative number, the flags, and where the keys are: the first, the
// last, and the step between them.
void AppendInfo(const CommandSpec& spec, Buffer& out) {
  resp::AppendHeader(out, resp::kArray, 6);
  AppendRespName(spec, out);
  out.Append(":-" + std::to_string(1 + spec.required_args()) + "\r\n");
  resp::AppendHeader(out, resp::kArray, 1);
  out.Append(spec.changes_data()        ? "+write\r\n"
             : spec.kind == Kind::kRead ? "+readonly\r\n"
                                        : "+admin\r\n");
  const int first = spec.args[0] == Arg::kKey ? 1 : 0;
  for (const int number : {first, spec.has(Arg::kNewKey) ? 2 : first, first})
    resp::AppendHeader(out, resp::kInteger, number);
}

void AppendDocs(const CommandSpec& spec, int version, Buffer& out) {
  const auto append_strings = [&](std::initializer_list<std::string_view> strings) {
    for (const std::string_view string : strings) resp::AppendString(out, string);
  };
  const std::string usage = UsageOfArgs(spec, Encoding::kResp);
  AppendRespName(spec, out);
  resp::AppendMapHeader(out, version, 3);
  append_strings({"summary", spec.help, "group", "memlink", "arguments"});
  resp::AppendHeader(out, resp::kArray, std::ranges::count(usage, ' '));
  for (Splitter words(usage, ' '); !words.done();) {
    const std::string_view word = words.Next();
    if (word.empty()) continue;
    resp::AppendMapHeader(out, version, 2);
    append_strings({"name", word, "type", "string"});
  }
}

}  // namespace

bool DescribeCommands(RespWords words, int version, Buffer& out) {
  const std::string_view action = words.empty() ? "info" : ViewOf(words[0]);
  std::vector<const CommandSpec*> specs;
  for (size_t i = 1; i < words.size(); ++i) specs.push_back(FindRespCommand(ViewOf(words[i])));
  if (specs.empty()) {
    for (const CommandSpec& spec : kCommands) specs.push_back(&spec);
  }
  if (IsWord(action, "count") && words.size() == 1) {
    resp::AppendHeader(out, resp::kInteger, specs.size());
  } else if (IsWord(action, "info")) {
    resp::AppendHeader(out, resp::kArray, specs.size());
    for (const CommandSpec* spec : specs)
      spec != nullptr ? AppendInfo(*spec, out) : out.Append(resp::Null(version));
  } else if (IsWord(action, "docs")) {
    std::erase(specs, nullptr);
    resp::AppendMapHeader(out, version, specs.size());
    for (const CommandSpec* spec : specs) AppendDocs(*spec, version, out);
  } else {
    return false;
  }
  return true;
}

}  // namespace memlink
