// The commands `dead` and `revive`, for the jobs that have used up their attempts.
#pragma once

#include "tools/cli/commands.h"

namespace memlink::cli {

Result<> ShowDeadJobs(const Context& context);
Result<> ReviveDeadJobs(const Context& context);

}  // namespace memlink::cli
