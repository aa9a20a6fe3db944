// Waits that SIGINT and SIGTERM end.
#pragma once

#include "cluster/layout.h"
#include "common/function_ref.h"

namespace memlink::cluster {

// From now on the first of those signals is only noted. The second ends the program.
void CatchInterrupts();
// Fails with kDenied once one has come.
Status CheckInterrupt();
void Sleep(Clock::duration time);

// Repeats `attempt` while it fails with kBusy, for up to `patience`. Tells the user what it waits
// for, once that has taken a second.
Status Persist(Milliseconds patience, FunctionRef<Status()> attempt);

// A line for the user on stderr.
void Tell(std::string_view line);

}  // namespace memlink::cluster
