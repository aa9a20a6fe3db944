// A loop that runs a function on each job of some queues.
//
//   Worker worker(Client("127.0.0.1:11211"), {"jobs"});
//   Worker::StopOnSignals();
//   worker.Run([](const Job& job) { return Send(job.value); }).value();
#pragma once

#include <functional>

#include "client.h"

namespace memlink::client {

struct Job {
  std::string queue;
  std::string value;
  std::string mask;         // As it was claimed.
  uint64_t deliveries = 0;  // 1 the first time.
};

// It takes one job at a time. To work on several at once, give each thread a Worker of its own.
class MEMLINK_EXPORT Worker {
 public:
  using Span = std::chrono::milliseconds;

  // The queues are tried in their order. Nothing else may use the client or its connections.
  Worker(Client client, std::vector<std::string> queues);
  Worker(const Worker&) = delete;
  Worker& operator=(const Worker&) = delete;
  ~Worker();

  // How soon the job of a worker that has died is delivered again. 30 s by default. A thread
  // extends the lease while the function runs.
  Worker& Lease(Span lease);
  // A job that has failed is due again after `first`. That doubles with each delivery, up to
  // `most`, and up to a quarter is taken off at random. 1 s and 10 minutes by default.
  Worker& Backoff(Span first, Span most);
  // How long each claim waits, which is also how long an idle worker takes to stop. 1 s by default.
  Worker& Wait(Span wait);
  // Is told of each error that the loop goes on after, on either thread. It must not throw.
  Worker& OnError(std::function<void(const Error&)> report);

  // Runs until it is stopped. The function returns true to finish its job. If it returns false or
  // throws a std::exception, the job is retried. Gives an error only if trying again cannot help,
  // as with a wrong password or a list that is no queue.
  Result<> Run(const std::function<bool(const Job&)>& function);

  // Makes Run return once its present job is settled. Safe on any thread and in a signal handler.
  void Stop();
  // From now on, the first SIGINT or SIGTERM stops all workers of the process, and a second ends
  // it.
  static void StopOnSignals();

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace memlink::client
