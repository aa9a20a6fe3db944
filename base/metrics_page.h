// Writes statistics in Prometheus's text format.
#pragma once

#include <fmt/format.h>

#include <map>
#include <optional>
#include <span>
#include <string>
#include <utility>

#include "base/text.h"

namespace memlink {

// Statistics by name.
using Figures = std::map<std::string, std::string, std::less<>>;

// A name that ends in _total is a counter's. A statistic that ends in _ms or _us is shown in
// seconds.
struct Metric {
  std::string_view statistic;
  std::string_view name;
  std::string_view help;         // Empty for a further series of the metric before.
  std::string_view labels = {};  // NOLINT(*-member-init)
};

inline std::optional<uint64_t> NumberOf(const Figures& figures, std::string_view statistic) {
  const auto found = figures.find(statistic);
  return found != figures.end() ? ParseInteger(found->second) : std::nullopt;
}

class MetricsPage {
 public:
  void Open(std::string_view name, std::string_view help, std::string_view type = {}) {
    if (type.empty()) type = name.ends_with("_total") ? "counter" : "gauge";
    name_ = name;
    heading_ = fmt::format("# HELP {0} {1}\n# TYPE {0} {2}\n", name, help, type);
  }
  template <typename Number>
  void Add(std::string_view labels, Number value, std::string_view suffix = {}) {
    // A metric without a series is left out.
    text_ += std::exchange(heading_, {});
    text_ += labels.empty() ? fmt::format("{}{} {}\n", name_, suffix, value)
                            : fmt::format("{}{}{{{}}} {}\n", name_, suffix, labels, value);
  }
  void AddFigure(const Figures& figures, std::string_view statistic, std::string_view labels) {
    const std::optional<uint64_t> number = NumberOf(figures, statistic);
    if (!number) return;
    if (statistic.ends_with("_ms")) return Add(labels, static_cast<double>(*number) / 1e3);
    if (statistic.ends_with("_us")) return Add(labels, static_cast<double>(*number) / 1e6);
    Add(labels, *number);
  }
  void AddAll(std::span<const Metric> metrics, const Figures& figures) {
    for (const Metric& metric : metrics) {
      if (!metric.help.empty()) Open(fmt::format("memlink_{}", metric.name), metric.help);
      AddFigure(figures, metric.statistic, metric.labels);
    }
  }
  // Whole metrics that another page has made.
  void AddText(std::string_view text) { text_ += text; }
  std::string Take() { return std::move(text_); }

 private:
  std::string text_;
  std::string name_;
  std::string heading_;
};

}  // namespace memlink
