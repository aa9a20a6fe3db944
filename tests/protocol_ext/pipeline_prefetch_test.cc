// What the extension tells the engine of requests that have not run yet.
#include "protocol_ext/pipeline_prefetch.h"

#include <fmt/format.h>
#include <gtest/gtest.h>

#include "protocol_ext/list_packet.h"
#include "wire/command_table.h"

namespace memlink {
namespace {

// An engine that only notes the hints it gets.
class LookingAhead : public testing::Test, Service, ItemService {
 protected:
  size_t Read(std::string_view input) { return PrefetchPipeline(engine_, input, rest_); }

  std::vector<std::string> hints_;
  bool helpful_ = true;

 private:
  bool PrefetchFor(std::span<const ListPrefetchHint> hints) noexcept override {
    for (const ListPrefetchHint& hint : hints) {
      hints_.push_back(fmt::format("{} {} [{}] [{}] {} {} {}", SpecOf(hint.op).name, hint.key,
                                   hint.data, hint.pattern, static_cast<int64_t>(hint.position),
                                   hint.count, hint.from_tail));
    }
    return helpful_;
  }
  bool PrefetchFor(std::span<const ItemPrefetchHint> hints) noexcept override {
    for (const ItemPrefetchHint& hint : hints)
      hints_.push_back(fmt::format("{} {}", hint.replaced ? "replace" : "read", hint.key));
    return helpful_;
  }
  bool Execute(Request& /*request*/) noexcept override { return true; }
  bool Confirm(Request& /*request*/) noexcept override { return true; }
  bool Yield(Request& /*request*/) noexcept override { return true; }
  bool LoadItem(Request& /*request*/) noexcept override { return true; }
  bool NeedsLoad(const ItemCommand& /*command*/, abi::Cookie /*cookie*/) noexcept override {
    return false;
  }
  void CountSilentFailure() noexcept override {}
  void Execute(const ItemCommand& /*command*/, abi::Cookie /*cookie*/,
               ItemOutcome& /*outcome*/) noexcept override {}
  void Release(abi::ItemHandle /*item*/) noexcept override {}
  Status Scan(abi::Cookie /*cookie*/, uint64_t& /*cursor*/,
              Visitor& /*visitor*/) noexcept override {
    return {};
  }
  uint64_t item_size_max() const override { return 0; }
  std::string_view list_key_prefix() const override { return ""; }

  EngineHandle engine_{{}, this, this};
  abi::InputAhead::Rest rest_;
};

TEST_F(LookingAhead, HintsFollowTheRequestsAndSkipTheirData) {
  const std::string_view input =
      "range b 3:1 500 100 desc\r\nset k 0 0 7\r\nget x\r\n\r\ninsert b 7 2 -1\r\nget y\r\n\r\n"
      "version\r\nget p q\nupdate b 1 9 noreply\r\nv\r\nms m 2 T1\r\nmg\r\n";
  EXPECT_EQ(Read(input), input.size());
  EXPECT_EQ(hints_,
            (std::vector<std::string>{
                "range b [] [3:1] 500 100 true", "insert b [get y\r\n] [2] -1 0 false",
                "update b [v] [] 9 0 false", "replace k", "read p", "read q", "replace m"}));
}

TEST_F(LookingAhead, RespAndBinaryRequestsGiveTheSameHints) {
  const auto packet = [](uint8_t opcode, std::string_view extras, std::string_view rest) {
    binary::Header header = {binary::kRequestMagic, opcode, htobe16(1),
                             static_cast<uint8_t>(extras.size())};
    header.body_size = htobe32(extras.size() + 1 + rest.size());
    return fmt::format("{}{}b{}", std::string_view(reinterpret_cast<char*>(&header), sizeof header),
                       extras, rest);
  };
  const auto list_packet = [&](Op op, ListPacket::Extras extras, std::string_view rest) {
    return packet(kListOpcodeBase + static_cast<int>(op),
                  {reinterpret_cast<char*>(&extras), sizeof extras}, rest);
  };
  const std::string arrays =
      "*6\r\n$8\r\nML.RANGE\r\n$1\r\nb\r\n$1\r\n3\r\n$1\r\n5\r\n$1\r\n9\r\n$4\r\ndesc\r\n*1\r\n$"
      "4\r\nPING\r\n"
      "*5\r\n$9\r\nml.insert\r\n$1\r\nb\r\n$1\r\nv\r\n$1\r\n2\r\n$1\r\n7\r\n";
  const std::string packets =
      list_packet(Op::kRange, {htobe16(ListPacket::kFromTail), htobe16(1), htobe32(9), htobe64(5)},
                  "3") +
      list_packet(Op::kInsert, {0, htobe16(1), 0, htobe64(7)}, "2v");
  for (const std::string& input : {arrays, packets}) {
    EXPECT_EQ(Read(input), input.size());
    EXPECT_EQ(std::exchange(hints_, {}),
              (std::vector<std::string>{"range b [] [3] 5 9 true", "insert b [v] [2] 7 0 false"}));
  }
  Read(packet(binary::kGetKeyQuiet, "", "") + packet(binary::kSet, "12345678", "v"));
  EXPECT_EQ(hints_, (std::vector<std::string>{"read b", "replace b"}));
}

TEST_F(LookingAhead, ALongPipelineIsTakenInParts) {
  std::string input;
  for (size_t i = 0; i < 3 * kMaxPrefetchHints; ++i) input += "get k\r\n";
  EXPECT_EQ(Read(input), input.size() / 3);
  EXPECT_EQ(hints_.size(), kMaxPrefetchHints);
}

TEST_F(LookingAhead, ALineThatIsFarTooLongGivesNoHint) {
  const std::string line = fmt::format("range b {:1>100000} 500 1\r\n", "");
  Read(line + line);
  EXPECT_TRUE(hints_.empty());
}

TEST_F(LookingAhead, InputCutAnywhereIsReadNoFurtherThanItGoes) {
  const std::string_view whole =
      "insert b 99999999999999999999 2 5\r\nx\r\n\n \r\nset\r\ndel b 3\r\nabc\r\nrange\r\nget\r\n";
  for (size_t from = 0; from < whole.size(); ++from) {
    for (size_t size = 1; from + size <= whole.size(); ++size) {
      const std::vector<char> input(whole.begin() + from, whole.begin() + from + size);
      const size_t seen = Read({input.data(), size});
      ASSERT_TRUE(seen >= 1 && seen <= size);
    }
  }
}

TEST_F(LookingAhead, UselessHintsBecomeRareUntilOneHelps) {
  helpful_ = false;
  for (int i = 0; i < 1000; ++i) Read("get a b\r\n");
  EXPECT_LT(hints_.size(), 2 * 40U);
  helpful_ = true;
  hints_.clear();
  for (int i = 0; i < 1000; ++i) Read("get a b\r\n");
  EXPECT_GT(hints_.size(), 2 * 960U);
}

}  // namespace
}  // namespace memlink
