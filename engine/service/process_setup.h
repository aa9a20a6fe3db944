// What the engine needs of the process that it runs in, whichever host that is.
#pragma once

#include "engine/base/settings.h"

namespace memlink {

// Replaces the default actions of signals that would end the process and lose data. A host's own
// choice for a signal stays.
void TameSignals();
// Makes SIGHUP call NoteHangUp, unless the host handles that signal. memlinkd does, and tells.
void CatchHangUps();
void NoteHangUp();
// Whether SIGHUP has come since the last call.
bool TakeHangUp();
// From now on, a large buffer goes back to the system as soon as it is freed. That makes large
// replies dearer, so it is for when memory is short.
void MakeHeapFrugal();

// Raises the limit on open files as far as it goes, and fits `max_sync_peers` to it.
void FitToFileLimit(Settings& settings);
// The most descriptors that the engine opens after its start. The host must leave these free.
uint64_t ReservedFiles(const Settings& settings);

}  // namespace memlink
