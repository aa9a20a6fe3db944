// The requests that wait for a list to have something for them.
#include "engine/store/waiters.h"

#include "wire/command_table.h"

namespace memlink {
namespace {

constexpr Op kWaitingOps[] = {Op::kPop, Op::kClaim};

}  // namespace

void Waiters::SetAlarm(std::function<void()> alarm) {
  const LockGuard guard(mutex_);
  alarm_ = std::move(alarm);
}

bool Waiters::Add(Request& request, FunctionRef<void()> prepare) {
  const LockGuard guard(mutex_);
  if (aside_.erase(PlaceOf(request)) == 0 && size_ == kMaxWaiters) return false;
  try {
    deadlines_.emplace(DeadlineOf(request), &request);
    size_ = deadlines_.size() + aside_.size();
    awake_.insert(PlaceOf(request));
    for (size_t i = 0; i < KeyCountOf(request.command); ++i)
      Join(KeyAt(request.command, i), request);
    prepare();
  } catch (...) {
    Erase(request);
    throw;
  }
  AlarmFor(0);
  return true;
}

void Waiters::Join(std::string_view key, Request& request) {
  const auto [named, is_new] = lines_.try_emplace({std::string(key), request.command.op});
  Line& line = named->second;
  if (is_new) {
    ++filter_[SlotOf(key)];
    schedule_.emplace(line.next_try_ms, &line);
  }
  line.waiters.insert(PlaceOf(request));
}

void Waiters::SetAside(Request& request) noexcept {
  const LockGuard guard(mutex_);
  deadlines_.erase({DeadlineOf(request), &request});
  for (Timed* places : {&awake_, &asleep_}) aside_.insert(places->extract(PlaceOf(request)));
}

void Waiters::Remove(Request& request) noexcept {
  if (size_ == 0) return;
  const LockGuard guard(mutex_);
  if (aside_.erase(PlaceOf(request)) != 0) Erase(request);
}

void Waiters::Erase(Request& request) noexcept {
  deadlines_.erase({DeadlineOf(request), &request});
  size_ = deadlines_.size() + aside_.size();
  awake_.erase(PlaceOf(request));
  for (size_t i = 0; i < KeyCountOf(request.command); ++i) {
    const std::string_view key = KeyAt(request.command, i);
    const auto named = lines_.find(Name(key, request.command.op));
    if (named == lines_.end()) continue;
    Line& line = named->second;
    line.waiters.erase(PlaceOf(request));
    if (!line.waiters.empty()) {
      Schedule(line, 0);
      continue;
    }
    schedule_.erase({line.next_try_ms, &line});
    lines_.erase(named);
    --filter_[SlotOf(key)];
  }
}

Waiters::Turn Waiters::Next(uint64_t now_ms) noexcept {
  const LockGuard guard(mutex_);
  sleep_end_ms_ = 0;
  uint64_t sleep_ms = kMaxWaitMs;
  if (!deadlines_.empty()) {
    const auto [deadline, overdue] = *deadlines_.begin();
    const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - Clock::now());
    if (left.count() <= 0) return {overdue};
    if (now_ms < earliest_now_ms_) {
      earliest_now_ms_ = 0;
      awake_.merge(asleep_);
    }
    while (schedule_.begin()->first <= now_ms) {
      Line& line = *schedule_.begin()->second;
      Schedule(line, kNever);
      awake_.insert(asleep_.extract(*line.waiters.begin()));
    }
    if (!awake_.empty()) return {asleep_.insert(awake_.extract(awake_.begin())).position->second};
    sleep_ms = std::min<uint64_t>(left.count(), schedule_.begin()->first - now_ms);
  }
  sleep_end_ms_ = now_ms + sleep_ms;
  return {nullptr, std::chrono::milliseconds(sleep_ms)};
}

void Waiters::NoteChange(const Entry& entry) noexcept {
  const std::string_view key = entry.key();
  const List& list = entry.list;
  const QueueState* queue = entry.queue_state();
  const LockGuard guard(mutex_);
  BringForward({key, Op::kPop}, list.sequence().visible() != 0 ? 0 : kNever);
  // A claim on another kind of list is to get its error.
  BringForward({key, Op::kClaim}, queue != nullptr ? list.FirstDueTime().value_or(kNever) : 0);
  if (queue != nullptr && lines_.contains(Name(key, Op::kClaim)))
    earliest_now_ms_ = std::max(earliest_now_ms_, queue->earliest_now_ms());
}

void Waiters::Wake(std::string_view key) noexcept {
  const LockGuard guard(mutex_);
  for (const Op op : kWaitingOps) {
    const auto named = lines_.find(Name(key, op));
    if (named == lines_.end()) continue;
    for (const auto& place : named->second.waiters) awake_.insert(asleep_.extract(place));
    AlarmFor(0);
  }
}

void Waiters::WakeAll() noexcept {
  const LockGuard guard(mutex_);
  awake_.merge(asleep_);
  AlarmFor(0);
}

void Waiters::BringForward(Name name, uint64_t time_ms) noexcept {
  const auto named = lines_.find(name);
  if (named != lines_.end() && time_ms < named->second.next_try_ms)
    Schedule(named->second, time_ms);
}

void Waiters::Schedule(Line& line, uint64_t time_ms) noexcept {
  if (time_ms == line.next_try_ms) return;
  auto node = schedule_.extract({std::exchange(line.next_try_ms, time_ms), &line});
  node.value().first = time_ms;
  schedule_.insert(std::move(node));
  AlarmFor(time_ms);
}

void Waiters::AlarmFor(uint64_t time_ms) noexcept {
  if (time_ms >= sleep_end_ms_ || !alarm_) return;
  sleep_end_ms_ = 0;
  alarm_();
}

bool Waiters::HasLineFor(const Command& command) const {
  if (size_ == 0) return false;
  const LockGuard guard(mutex_);
  for (size_t i = 0; i < KeyCountOf(command); ++i) {
    if (lines_.contains(Name(KeyAt(command, i), command.op))) return true;
  }
  return false;
}

bool Waiters::IsBehind(Request& request, std::string_view key) const {
  if (!MayWaitFor(key)) return false;
  const LockGuard guard(mutex_);
  const auto named = lines_.find(Name(key, request.command.op));
  return named != lines_.end() && *named->second.waiters.begin() < PlaceOf(request);
}

size_t Waiters::CountOf(std::string_view key) const {
  const LockGuard guard(mutex_);
  size_t count = 0;
  for (const Op op : kWaitingOps) {
    if (const auto named = lines_.find(Name(key, op)); named != lines_.end())
      count += named->second.waiters.size();
  }
  return count;
}

}  // namespace memlink
