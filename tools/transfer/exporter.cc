// Reads a server's lists, and writes them to standard output.
//
// One `range` is atomic, so a list that fits in a page is exported as it was at one moment. A
// longer one is held against the server's `digest` of it.
#include "tools/transfer/exporter.h"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>

#include "base/text.h"
#include "tools/transfer/list_digest.h"

namespace memlink::transfer {
namespace {

constexpr int kPagesInFlight = 4;
constexpr int kDigestTries = 3;
constexpr size_t kOutputBytes = 64 << 10;

// As many as are sure to fit in one reply.
uint64_t PageRowsOf(const ListOptions& options) {
  constexpr size_t kMaxOtherRowBytes = 128;
  return std::min<uint64_t>(kMaxPageRows, kMaxReplyBytes / (options.valuelen + kMaxOtherRowBytes));
}

Element ElementOf(const client::Row& row) { return {row.value, row.mask, row.tagged}; }

// A list that has gone since it was listed is no error.
Status UnlessGone(const Answer& answer) {
  return answer.status.code() == Code::kNoList ? Status() : answer.status;
}

}  // namespace

Status Exporter::Run(std::string_view prefix) {
  MEMLINK_TRY(link_.SpareHotLists());
  MEMLINK_TRY(link_.ForEachKeys(prefix, [&](const auto& keys) { return ExportKeys(keys); }));
  writer_.End();
  return Flush(0);
}

Status Exporter::ExportKeys(std::span<const std::string> keys) {
  for (const std::string& key : keys) link_.Stat(key);
  const std::vector<Answer> stats = link_.Collect();
  std::vector<Listed> group;
  uint64_t group_rows = 0;
  for (size_t i = 0; i < keys.size(); ++i) {
    MEMLINK_TRY(UnlessGone(stats[i]));
    if (!stats[i].status.ok()) continue;
    Listed listed{{keys[i], {}}};
    MEMLINK_TRY(ReadStat(stats[i], listed.list, listed.count));
    if (listed.count >= PageRowsOf(listed.list.options)) {
      MEMLINK_TRY(ExportLong(listed.list));
      continue;
    }
    // A long value counts as several rows.
    group_rows += listed.count * (1 + listed.list.options.valuelen / (kMaxShortValueBytes + 1));
    group.push_back(std::move(listed));
    if (group_rows < (kPagesInFlight - 1) * kMaxPageRows) continue;
    MEMLINK_TRY(ExportShort(group));
    group.clear();
    group_rows = 0;
  }
  return ExportShort(group);
}

// Each page has room for a row more than expected, which shows that its list has grown. The second
// `stat` shows one that was made anew with other options.
Status Exporter::ExportShort(std::span<const Listed> lists) {
  for (const Listed& listed : lists) {
    link_.Page(listed.list.key, 0, listed.count + 1);
    link_.Stat(listed.list.key);
  }
  const std::vector<Answer> answers = link_.Collect();
  for (size_t i = 0; i < lists.size(); ++i) {
    const Answer& page = answers[2 * i];
    const Answer& stat = answers[2 * i + 1];
    MEMLINK_TRY(UnlessGone(page));
    MEMLINK_TRY(UnlessGone(stat));
    if (!page.status.ok() || !stat.status.ok()) continue;
    Listed now = lists[i];
    MEMLINK_TRY(ReadStat(stat, now.list, now.count));
    if (now.list.options != lists[i].list.options || page.rows.size() > lists[i].count) {
      MEMLINK_TRY(ExportAlone(now.list));
      continue;
    }
    MEMLINK_TRY(Write(now.list, page));
  }
  return {};
}

Status Exporter::ExportAlone(const ListHead& list) {
  const std::string& key = list.key;
  const uint64_t page_rows = PageRowsOf(list.options);
  link_.Stat(key);
  link_.Page(key, 0, page_rows);
  link_.Stat(key);
  const std::vector<Answer> answers = link_.Collect();
  for (const Answer& answer : answers) {
    if (!answer.status.ok()) return UnlessGone(answer);
  }
  Listed before{{key, {}}};
  Listed after = before;
  MEMLINK_TRY(ReadStat(answers[0], before.list, before.count));
  MEMLINK_TRY(ReadStat(answers[2], after.list, after.count));
  if (before.list.options != after.list.options || answers[1].rows.size() == page_rows) {
    return ExportLong(after.list);
  }
  return Write(after.list, answers[1]);
}

Status Exporter::Write(const ListHead& list, const Answer& page) {
  writer_.AddList(list);
  for (const client::Row& row : page.rows) {
    writer_.AddElement(ElementOf(row));
    MEMLINK_TRY(Flush(kOutputBytes));
  }
  return Flush(kOutputBytes);
}

// A digest is of what one server holds, so NO_LIST may only mean that the list's bucket has moved.
// A `stat` follows the bucket, and tells.
Answer Exporter::DigestOf(const std::string& key) {
  for (int tries = 0; tries < kDigestTries; ++tries) {
    link_.Digest(key);
    Answer digest = std::move(link_.Collect()[0]);
    if (digest.status.code() != Code::kNoList) return digest;
    link_.Stat(key);
    if (Answer stat = std::move(link_.Collect()[0]); !stat.status.ok()) return stat;
  }
  return {{Code::kBusy, fmt::format("list {} exists, but has no digest", Quote(key))}, 0, {}, {}};
}

// It reads only as many elements as the digest covers, so growth at the tail does no harm.
Status Exporter::ExportLong(const ListHead& list) {
  const Answer whole = DigestOf(list.key);
  if (!whole.status.ok()) return UnlessGone(whole);
  const std::optional<uint64_t> expected = ParseInteger(whole.fields.Text("digest"), 16);
  const std::optional<uint64_t> count = whole.fields.Number("elements");
  if (!expected || !count) return {Code::kInternal, "the server's reply to digest is malformed"};

  writer_.AddList(list);
  ListDigest digest(list);
  const uint64_t page_rows = PageRowsOf(list.options);
  for (uint64_t from = 0; from < *count;) {
    for (int page = 0; page < kPagesInFlight && from < *count; ++page, from += page_rows) {
      link_.Page(list.key, from, std::min(page_rows, *count - from));
    }
    for (const Answer& page : link_.Collect()) {
      MEMLINK_TRY(UnlessGone(page));
      for (const client::Row& row : page.rows) {
        digest.Add(ElementOf(row));
        writer_.AddElement(ElementOf(row));
        MEMLINK_TRY(Flush(kOutputBytes));
      }
    }
  }
  if (digest.value() == *expected) return {};
  writer_.MarkChanged();
  ++changed_lists_;
  console_.Warn(fmt::format("list {} changed while it was read", Quote(list.key)));
  return {};
}

Status Exporter::Flush(size_t least_bytes) {
  if (writer_.text().size() < least_bytes) return {};
  for (std::string_view rest = writer_.text(); !rest.empty();) {
    const ssize_t size = write(STDOUT_FILENO, rest.data(), rest.size());
    if (size < 0 && errno == EINTR) continue;
    if (size < 0) return BadArgument(fmt::format("cannot write the export: {}", ErrorText(errno)));
    rest.remove_prefix(size);
  }
  writer_.text().clear();
  console_.Progress([&] {
    return fmt::format("exported {} of {}", Counted(writer_.elements(), "element"),
                       Counted(writer_.lists(), "list"));
  });
  return {};
}

}  // namespace memlink::transfer
