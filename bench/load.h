// The one load generator: it drives any server over several connections, and checks each reply.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "bench/harness.h"

namespace memlink::bench {

// One kind of request in one server's protocol.
struct Job {
  // Appends a request, and returns a ticket by which `check` knows what it asked for.
  std::function<uint64_t(Buffer&)> write;
  // Returns the size of the reply that `input` starts with, or 0 if that is not whole yet. Throws
  // if it is wrong.
  std::function<size_t(std::string_view input, uint64_t ticket)> check;
};

// A `check` for a reply that is always the same.
std::function<size_t(std::string_view, uint64_t)> Exactly(std::string reply);

// A connection sends `depth` requests at once, and the next ones when all are answered.
struct Traffic {
  const char* name;
  int connections;
  int depth;
  uint64_t round_requests;
};
inline constexpr Traffic kPipelined = {"4 connections, 16 requests in flight on each", 4, 16,
                                       64'000};
inline constexpr Traffic kUnpipelined = {"16 connections, no pipelining", 16, 1, 16'000};

// A job on a server, and what the rounds so far have measured.
struct Trial {
  std::string name;
  const Process* server;
  int port;
  Job job;
  std::function<void()> after_round = [] {};  // Not measured.

  // One figure a round.
  std::vector<double> cpu_us = {};  // NOLINT(*-member-init)
  std::vector<double> rates = {};   // NOLINT(*-member-init)
  // From sending a request to having its reply, for every request.
  std::vector<double> latencies_us = {};  // NOLINT(*-member-init)

  double cost() const { return Median(cpu_us); }
};

// Runs the trials' rounds in turn, so that a drift of the machine meets them all alike.
void Measure(std::vector<Trial>& trials, const Traffic& traffic);
// Sends so many requests, and measures nothing.
void Drive(int port, const Job& job, uint64_t requests);

void PrintHeading(const Traffic& traffic);
void Print(std::string_view job, const Trial& trial);

// Binds this thread, and those and the processes that it starts, to one of the cores it may use.
void MoveToCore(int index);

}  // namespace memlink::bench
