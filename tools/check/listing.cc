// Describes each dump and log of a folder by itself.
#include "tools/check/listing.h"

#include <fmt/chrono.h>
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "base/text.h"
#include "engine/persist/folder_reader.h"
#include "wire/command_table.h"
#include "wire/list_options.h"

namespace memlink::check {
namespace {

std::string Date(uint64_t time) {
  return fmt::format("{:%F %T} UTC",
                     fmt::gmtime(static_cast<time_t>(std::min<uint64_t>(time, UINT32_MAX))));
}

// As `create` takes them.
std::string OptionWords(const ListOptions& options) {
  return fmt::to_string(fmt::join(WordsOf(options), " "));
}

Report::Field Argument(Arg arg, const Command& command) {
  constexpr const char* kSelections[] = {"visible", "tagged", "all"};
  switch (arg) {
    case Arg::kKey:
    case Arg::kOptionalKey:
      return {"key", Escape(command.key)};
    case Arg::kNewKey:
      return {"new_key", Escape(command.new_key)};
    case Arg::kValue:
    case Arg::kData:
    case Arg::kKeys:
      return {"bytes", command.data.size()};
    case Arg::kMask:
      return {"mask", Escape(command.mask)};
    case Arg::kDeltas:
      return {"deltas", Escape(command.mask)};
    case Arg::kMergeCursor:
      return {"cursor", Escape(command.merge_cursor)};
    case Arg::kFilter:
      return {"filter", Escape(command.filter)};
    case Arg::kPrefix:
    case Arg::kNonemptyPrefix:
      return {"prefix", Escape(command.prefix)};
    case Arg::kKeySpace:
      return {"space", command.on_items ? "items" : "lists"};
    case Arg::kAction:
      return {"action", Escape(command.action)};
    case Arg::kFrom:
      return {"from", command.from};
    case Arg::kCursor:
      return {"cursor", command.cursor};
    case Arg::kPosition:
      return {"pos", command.position == kEndPosition ? "-1" : std::to_string(command.position)};
    case Arg::kCount:
      return {"count", command.count};
    case Arg::kTagAction:
      return {"action", command.hide ? "del" : "reverse"};
    case Arg::kEnd:
      return {"end", command.from_tail ? "tail" : "head"};
    case Arg::kExptime:
      return {"exptime", static_cast<uint64_t>(command.exptime)};
    case Arg::kLease:
      return {"lease", command.lease_ms};
    case Arg::kListFormat:
    case Arg::kAlterations:
      return {"options", OptionWords(command.options)};
    case Arg::kSelection:
    case Arg::kSelectionAndOrder:
      return {"select", fmt::format("{}{}", kSelections[static_cast<int>(command.selection)],
                                    command.from_tail ? " desc" : "")};
    case Arg::kConfigWords:
      return {"setting", Escape(command.setting)};
    case Arg::kRoleWords:
      return {"master", Escape(command.master_address)};
    case Arg::kNone:
      break;
  }
  return {"", ""};
}

// What a record has beside its arguments.
Report::Fields Extras(const CommandSpec& spec, const Command& command) {
  Report::Fields fields;
  if (spec.has(CommandSpec::kIf) && !command.filter.empty())
    fields.push_back({"if", Escape(command.filter)});
  if (command.creates)
    fields.push_back({"create", fmt::to_string(fmt::join(WordsOf(command.options), "/"))});
  if (command.skips_duplicates) fields.push_back({"skip", uint64_t{1}});
  if (command.replaces) fields.push_back({"replace", uint64_t{1}});
  if (command.selection == Selection::kAll) fields.push_back({"select", "all"});
  if (command.rank) fields.push_back({"rank", uint64_t{*command.rank}});
  if (command.rewind_ms != 0) fields.push_back({"rewind", command.rewind_ms});
  if (command.now_ms != 0) fields.push_back({"now", command.now_ms});
  return fields;
}

void ShowRecord(const std::string& name, uint64_t offset, uint64_t line, const Command& command,
                const Report& report) {
  const CommandSpec& spec = SpecOf(command.op);
  std::string sentence = fmt::format("  line {}: {}", line, spec.name);
  Report::Fields fields = {
      {"file", name}, {"offset", offset}, {"line", line}, {"command", std::string(spec.name)}};
  for (const Arg arg : spec.args) {
    if (arg == Arg::kNone) break;
    std::visit([&](const auto& value) { sentence += fmt::format(" {}", value); },
               fields.emplace_back(Argument(arg, command)).value);
  }
  for (const Report::Field& extra : Extras(spec, command)) {
    std::visit([&](const auto& value) { sentence += fmt::format(" {}={}", extra.name, value); },
               fields.emplace_back(extra).value);
  }
  if (spec.has_data()) {
    sentence += " " + Quote(command.data);
    fields.push_back({"data", Escape(command.data)});
  }
  report.Say("record", sentence, fields);
}

// In the order of ItemRecord::Kind.
constexpr const char* kItemCommands[] = {"set", "touch", "delete", "flush_all", "patch"};

// Adds to the sentence and the fields that say where the record is.
void ShowItem(std::string_view type, std::string sentence, Report::Fields fields,
              const ItemRecord& record, const Report& report) {
  using enum ItemRecord::Kind;
  const std::string name = kItemCommands[static_cast<int>(record.kind) - static_cast<int>(kPut)];
  sentence += name;
  fields.push_back({"command", name});
  if (record.kind != kFlush) {
    sentence += " " + Escape(record.key, " ");
    fields.push_back({"key", Escape(record.key)});
  }
  if (record.stores()) {
    sentence += " " + Quote(record.value);
    fields.insert(fields.end(),
                  {{"data", Escape(record.value)}, {"cas", std::to_string(record.cas())}});
  }
  if (record.kind == kPut) fields.push_back({"flags", record.flags});
  if (record.kind == kPatch) {
    sentence += fmt::format(" between the first {} and the last {} bytes", record.kept.front,
                            record.kept.back);
    fields.insert(fields.end(),
                  {{"kept_front", record.kept.front}, {"kept_back", record.kept.back}});
  }
  if (record.kind != kErase) fields.push_back({"expires", record.expires});
  report.Say(type, sentence + (record.expires != 0 ? ", at " + Date(record.expires) : ""), fields);
}

Status ListLog(FileSystem& folder, uint64_t version, bool contents, const Report& report) {
  const std::string name = LogFile::NameOf(version);
  std::unique_ptr<LogFile> file;
  MEMLINK_TRY(LogFile::Open(folder, version, FileSystem::Mode::kRead, file));
  const LogFile::Header& header = file->header();
  const LogFile::Mark& mark = file->mark();
  report.Say("log",
             fmt::format("{}: format {}, history {}, from line {}, synced up to offset {}, made {}",
                         name, header.format, FormatId(header.history), mark.first_line,
                         mark.synced_bytes, Date(header.created)),
             {{"file", name},
              {"format", header.format},
              {"log_version", version},
              {"origin", FormatId(header.origin)},
              {"history", FormatId(header.history)},
              {"master", header.flags & kWrittenAsMaster},
              {"first_line", mark.first_line},
              {"synced_bytes", mark.synced_bytes},
              {"created", header.created}});
  FrameReader reader = file->Read(mark.first_line);
  return VisitRecords(*file, reader, UINT64_MAX, [&](uint64_t offset, const Mutation& mutation) {
    const uint64_t line = reader.number() - 1;
    if (!contents) return Status();
    if (const auto* record = std::get_if<ItemRecord>(&mutation)) {
      ShowItem("record", fmt::format("  line {}: ", line),
               {{"file", name}, {"offset", offset}, {"line", line}}, *record, report);
    } else {
      ShowRecord(name, offset, line, std::get<Command>(mutation), report);
    }
    return Status();
  });
}

class DumpLister final : public DumpVisitor {
 public:
  DumpLister(std::string name, const Report* report) : name_(std::move(name)), report_(report) {}

  bool OnList(const DumpList& list) override {
    if (report_ == nullptr) return true;
    report_->Say("list",
                 fmt::format("  list {} {}{}", Escape(list.key), OptionWords(list.options),
                             list.expires != 0 ? ", expires " + Date(list.expires) : ""),
                 {{"file", name_},
                  {"key", Escape(list.key)},
                  {"options", OptionWords(list.options)},
                  {"expires", list.expires},
                  {"blocks", list.block_count}});
    return true;
  }
  bool OnBlock(uint64_t /*list_number*/, uint32_t /*ordinal*/,
               const Columns& /*columns*/) override {
    return true;
  }
  void OnItem(const ItemRecord& record) override {
    if (report_ != nullptr && record.kind == ItemRecord::Kind::kPut)
      ShowItem("item", "  ", {{"file", name_}}, record, *report_);
  }
  bool OnEnd() override { return true; }

 private:
  std::string name_;
  const Report* report_;
};

Status ListDump(FileSystem& folder, const std::string& name, bool contents, const Report& report) {
  DumpHeader header{};
  MEMLINK_TRY(ReadDumpHeader(folder, name, header));
  const Position& at = header.position;
  report.Say(
      "dump",
      fmt::format("{}: format {}, dump {}, history {}, up to line {}, then {}; {} bytes, made {}",
                  name, header.format, header.version, FormatId(at.history), at.line,
                  LogFile::NameOf(at.log_version), header.file_bytes, Date(header.created)),
      {{"file", name},
       {"format", header.format},
       {"dump_version", header.version},
       {"origin", FormatId(header.origin)},
       {"history", FormatId(at.history)},
       {"master", header.flags & kWrittenAsMaster},
       {"log_version", at.log_version},
       {"line", at.line},
       {"bytes", header.file_bytes},
       {"created", header.created}});
  DumpLister lister(name, contents ? &report : nullptr);
  Lineage lineage;
  return ReadDump(
      folder, name, lister, [](auto...) {}, header, lineage);
}

}  // namespace

Status ListFiles(FileSystem& folder, bool contents, const Report& report) {
  const auto note = [&](const Status& status) {
    if (!status.ok()) report.Say("problem", status.message());
  };
  std::vector<std::string> names;
  MEMLINK_TRY(folder.List(names));
  for (const char* name : {kPreviousDumpName, kDumpName}) {
    if (std::find(names.begin(), names.end(), name) != names.end())
      note(ListDump(folder, name, contents, report));
  }
  for (const uint64_t version : LogFile::VersionsIn(names))
    note(ListLog(folder, version, contents, report));
  return {};
}

}  // namespace memlink::check
