// The commands `dead` and `revive`.
#include "tools/cli/dead_jobs.h"

#include <fmt/format.h>

#include "tools/cli/table_commands.h"

namespace memlink::cli {
namespace {

const client::Query kDeadJobs = {"*", client::Select::kTagged};
constexpr uint64_t kJobsPerPage = client::kRowsThatAlwaysFit;

Result<uint64_t> CountDeadJobs(client::Client& client, std::string_view key) {
  const Result<client::Fields> stat = client.Stat(key);
  MEMLINK_CLIENT_TRY(stat);
  if (const std::optional<uint64_t> dead = stat.value().Number("dead")) return *dead;
  return BadRequest(fmt::format("list {} was made without queue, so it has no jobs", Quote(key)));
}

// The count goes back to 0 while the job is still hidden, or a claim would tag it again at once. If
// the steps are cut short, the job is dead or due, and never lost. The second step is the revival.
client::Pending<void> AddRevival(client::Pipeline& steps, std::string_view key,
                                 const client::Row& job) {
  const size_t deliveries = job.mask.find(':') + 1;
  std::string fresh = job.mask;
  fresh.replace(deliveries, fresh.find(':', deliveries) - deliveries, "0");
  steps.Mask(key, job.value, ":0", job.mask);
  client::Pending<void> restored = steps.Tag(key, job.value, /*tagged=*/false, fresh);
  steps.Mask(key, job.value, "now", fresh);
  return restored;
}

}  // namespace

Result<> ShowDeadJobs(const Context& context) {
  const Arguments& given = context.arguments;
  const Result<uint64_t> dead = CountDeadJobs(context.client, given.key());
  MEMLINK_CLIENT_TRY(dead);
  const uint64_t from = given.Number("FROM", uint64_t{0});
  const uint64_t count = given.Number("COUNT", kDefaultPageRows + 1);
  return ShowPage(context, context.client.Range(given.key(), from, count, kDeadJobs), from,
                  /*is_default_page=*/!given.Has("COUNT"));
}

Result<> ReviveDeadJobs(const Context& context) {
  const Arguments& given = context.arguments;
  client::Client master = context.client.WithoutSlaves();
  const Result<uint64_t> dead = CountDeadJobs(master, given.key());
  MEMLINK_CLIENT_TRY(dead);
  uint64_t revived = 0;
  // A job that dies again meanwhile comes behind these.
  for (uint64_t seen = 0; seen < dead.value(); seen += kJobsPerPage) {
    const Result<std::vector<client::Row>> page = master.Range(
        given.key(), seen - revived, std::min(kJobsPerPage, dead.value() - seen), kDeadJobs);
    MEMLINK_CLIENT_TRY(page);
    client::Pipeline steps;
    std::vector<client::Pending<void>> revivals;
    for (const client::Row& job : page.value()) {
      if (!given.Has("VALUE") || job.value == given.value())
        revivals.push_back(AddRevival(steps, given.key(), job));
    }
    // A step finds nothing if a worker or an operator has been quicker.
    (void)master.Run(steps);
    for (const client::Pending<void>& revival : revivals) {
      Result<> result = revival.result();
      revived += result.ok() ? 1 : 0;
      if (!result.ok() && result.error().code != "NO_MATCH" && result.error().code != "NO_VALUE")
        return result;
    }
  }
  return Show(context, Result<uint64_t>(revived));
}

}  // namespace memlink::cli
