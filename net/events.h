// Owners for libevent's objects. Each loop is used by one thread only.
#pragma once

#include <event2/event.h>

#include <chrono>
#include <memory>
#include <new>

namespace memlink {

struct EventDeleter {
  void operator()(event* item) const { event_free(item); }
  void operator()(event_base* loop) const { event_base_free(loop); }
};
using Event = std::unique_ptr<event, EventDeleter>;
using Loop = std::unique_ptr<event_base, EventDeleter>;

inline timeval ToTimeval(std::chrono::microseconds span) {
  return {span.count() / 1'000'000, span.count() % 1'000'000};
}

// Both throw std::bad_alloc.
inline Loop NewLoop(int flags = 0) {
  const std::unique_ptr<event_config, void (*)(event_config*)> config(event_config_new(),
                                                                      event_config_free);
  if (!config) throw std::bad_alloc();
  event_config_set_flag(config.get(), flags);
  Loop loop(event_base_new_with_config(config.get()));
  if (!loop) throw std::bad_alloc();
  return loop;
}

// The event calls (owner->*kMethod)(fd, what).
template <auto kMethod, typename Owner>
Event NewEvent(event_base* loop, int fd, int what, Owner* owner) {
  const auto call = [](int fd, short what, void* owner) {
    (static_cast<Owner*>(owner)->*kMethod)(fd, what);
  };
  Event item(event_new(loop, fd, static_cast<short>(what), call, owner));
  if (!item) throw std::bad_alloc();
  return item;
}

}  // namespace memlink
