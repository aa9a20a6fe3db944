// Answers the events through which memlinkd asks its modules what only they know.
#include "engine/service/host_events.h"

#include "base/guarded.h"
#include "engine/service/metrics.h"
#include "engine/service/process_setup.h"
#include "wire/list_key.h"

namespace memlink {
namespace {

void AddMetrics(Engine& engine, const abi::MetricsPage& page) {
  const Status status = Guarded([&] {
    const Viewer viewer{engine.settings().namespaces.SharedTable(), page.user};
    const std::string text = FormatEngineMetrics(
        [&](std::string_view group, StatWriter write) { engine.ShowStats(group, viewer, write); });
    page.append(page.page, text.data(), text.size());
    return Status();
  });
  if (!status.ok()) page.append(page.page, nullptr, 0);
}

// A key that spells out a command, with bars for spaces, may end in a value. The second bar ends
// the list's name. A key with another prefix is cut too, as it may be a client's mistake.
void HideValue(Engine& engine, const abi::LoggedKey& logged) {
  const std::string_view key(logged.bytes, *logged.size);
  const std::string_view prefix = engine.item_store().list_key_prefix();
  const size_t first = key.find('|', IsListKey(key, prefix) ? prefix.size() : 0);
  const size_t second = first == std::string_view::npos ? first : key.find('|', first + 1);
  if (second != std::string_view::npos && second + 1 != key.size()) *logged.size = second + 1;
}

void CheckSyncPort(Engine& engine, const abi::LoginCheck& check) {
  if (engine.settings().sync_port == 0 || !engine.settings().sync_secret_file.empty()) return;
  *check.objection =
      "-Y with a sync_port needs sync_secret_file, or that port would give away all the data";
}

void ConfirmHeld(Engine& engine, const abi::HeldWrites& writes) {
  engine.list_service().ConfirmHeld(writes);
}

void CheckAdmin(abi::Cookie cookie, abi::Event /*event*/, const void* data, const void* self) {
  Engine& engine = *static_cast<Engine*>(const_cast<void*>(self));
  if (const Status status = engine.access().CheckAdmin(cookie); !status.ok()) {
    *static_cast<const abi::AdminCheck*>(data)->result =
        engine.calls().Refuse(cookie, status, ItemCommand::Op::kFlush);
  }
}

template <typename Data, void (*answer)(Engine&, const Data&)>
void OnEvent(abi::Cookie /*cookie*/, abi::Event /*event*/, const void* data, const void* engine) {
  answer(*static_cast<Engine*>(const_cast<void*>(engine)), *static_cast<const Data*>(data));
}

}  // namespace

void AnswerHostEvents(abi::Server& server, Engine& engine) {
  const auto on = [&](abi::Event event, abi::EventCallback callback) {
    server.callback->register_callback(&engine.engine, event, callback, &engine);
  };
  on(abi::Event::kMetricsPage, OnEvent<abi::MetricsPage, AddMetrics>);
  on(abi::Event::kLoggedKey, OnEvent<abi::LoggedKey, HideValue>);
  on(abi::Event::kLoginCheck, OnEvent<abi::LoginCheck, CheckSyncPort>);
  on(abi::Event::kHeldWrites, OnEvent<abi::HeldWrites, ConfirmHeld>);
  on(abi::Event::kAdminCheck, CheckAdmin);
  on(abi::Event::kHangUp,
     [](abi::Cookie, abi::Event, const void* /*data*/, const void* /*self*/) { NoteHangUp(); });
  on(abi::Event::kStopBegins, [](abi::Cookie, abi::Event, const void* /*data*/, const void* self) {
    static_cast<Engine*>(const_cast<void*>(self))->list_service().EndWaits();
  });
}

}  // namespace memlink
