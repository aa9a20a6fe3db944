// The hand-tuned writing of numbers and rows, held against a formatting library.
#include "wire/text_reply.h"

#include <fmt/ranges.h>
#include <gtest/gtest.h>

#include "base/decimal.h"
#include "tests/support/list_fixture.h"
#include "wire/text_rows.h"

namespace memlink {
namespace {

// Around each power of ten and of two, and at random.
std::vector<uint64_t> TellingNumbers() {
  std::vector<uint64_t> numbers;
  for (uint64_t ten = 1, two = 1; two != 0; ten *= 10, two *= 2)
    numbers.insert(numbers.end(), {ten - 1, ten, ten + 1, two - 1, two, two + 1, ~two});
  Random random(1);
  for (int i = 0; i < 20'000; ++i) numbers.push_back(random.Next() >> random.Below(64));
  return numbers;
}

std::string BodyOf(std::string_view options, std::string_view value, uint64_t mask) {
  TextReply reply;
  const Element row{value, mask};
  reply.AddRows(OptionsOf(options), {&row, 1});
  return std::string(reply.Finish({}, ReplyForm::kRows, 0).body);
}

TEST(Decimal, EachGroupOfFourDigitsIsRightInEachPlace) {
  char room[kMaxDigits];
  for (uint64_t group = 0; group < 10'000; ++group) {
    for (const uint64_t number : {group, group * 10'001, group * 1'0001'0001'0001 + UINT64_MAX / 2})
      ASSERT_EQ(std::string(room, PutNumber(room, number)), fmt::to_string(number));
  }
}

TEST(TextReply, AnIntegerRowHasItsDigitsAndHowManyTheyAre) {
  for (const uint64_t number : TellingNumbers()) {
    const std::string digits = fmt::to_string(number);
    ASSERT_EQ(BodyOf("0 8", IntegerValue(number).view(), number % 256 << 1),
              fmt::format("{} {} {}\r\n", digits.size(), digits, number % 256));
    ASSERT_EQ(BodyOf("0 32:31", IntegerValue(number).view(), number | kTagBit),
              fmt::format("{} {} {}:{} del\r\n", digits.size(), digits, number >> 1 & UINT32_MAX,
                          number >> 33));
  }
}

TEST(TextReply, MasksThatShareAPlaceInTheCacheKeepTheirOwnText) {
  Random random(1);
  for (int i = 0; i < 3000; ++i) {
    const uint64_t mask =
        random.Below(4) << 1 | random.Below(4) << 9 | random.Below(4) << 17 | random.Below(2) << 25;
    ASSERT_EQ(BodyOf("1 8:8:9", "v", mask),
              fmt::format("1 v {}:{}:{}\r\n", mask >> 1 & 255, mask >> 9 & 255, mask >> 17));
    ASSERT_EQ(BodyOf("1 8:8:9:1:1:1", "v", mask),
              fmt::format("1 v {}:{}:{}:0:0:0\r\n", mask >> 1 & 255, mask >> 9 & 255, mask >> 17));
  }
}

TEST(TextReply, AValueOfEachSizeIsCopiedWhole) {
  Random random(1);
  for (size_t size = 1; size <= kMaxShortValueBytes; ++size) {
    const std::string value = random.Bytes(size);
    ASSERT_EQ(BodyOf("255 0", value, 0), fmt::format("{} {} *\r\n", size, value));
    ASSERT_EQ(BodyOf("255 8", value, size << 1 | kTagBit),
              fmt::format("{} {} {} del\r\n", size, value, size));
  }
  for (const size_t size : {256, 999, 1000, 9999, 10'000, 32'768}) {
    const std::string value = random.Bytes(size);
    ASSERT_EQ(BodyOf("32768 0", value, 0), fmt::format("{} {} *\r\n", size, value));
  }
}

TEST(TextReply, RunsOfEachWidthGiveWhatTheirRowsDoInFormatsThatTakeTurns) {
  Random random(1);
  for (size_t width = 1; width <= 40; ++width) {
    for (const char* format : {"0", "7", "4:3", "3:4", "1:1:1:1:1:1:1"}) {
      const ListOptions options = OptionsOf(fmt::format("40 {}", format));
      std::vector<char> values;
      std::vector<uint8_t> masks;
      std::vector<std::string> rows;
      while (rows.size() < 50) {
        const std::string value = random.Bytes(width);
        values.insert(values.end(), value.begin(), value.end());
        masks.push_back(random.Below(options.field_count == 0 ? 2 : 256));
        std::vector<int> fields;
        for (int i = 0, shift = 1; i < options.field_count; shift += options.fields[i++].bits())
          fields.push_back(masks.back() >> shift & ((1 << options.fields[i].bits()) - 1));
        rows.push_back(fmt::format("{} {} {}{}{}\r\n", value.size(), value, fmt::join(fields, ":"),
                                   fields.empty() ? "*" : "", masks.back() % 2 ? " del" : ""));
      }
      TextReply reply;
      reply.AddRun(options, {rows.size(), nullptr, values.data(), masks.data(), 1, width});
      reply.AddRun(options,
                   {rows.size(), nullptr, &values.back() + 1 - width, &masks.back(), -1, width});
      ASSERT_EQ(
          reply.Finish({}, ReplyForm::kRows, 0).body,
          fmt::format("{}{}", fmt::join(rows, ""), fmt::join(rows.rbegin(), rows.rend(), "")));
    }
  }
}

TEST(TextReply, ARunOfIntegersGivesWhatItsRowsDoWhereverTheirLeadingDigitsChange) {
  Random random(1);
  const ListOptions options = OptionsOf("0 9");
  for (const uint64_t middle : TellingNumbers()) {
    std::vector<IntegerElement> run;
    std::string text;
    Buffer by_rows;
    while (run.size() < 20) {
      const uint64_t reach = random.OneIn(2) ? 3 : 1'000'000;
      run.push_back({middle - reach + random.Below(2 * reach), 2 * random.Below(200)});
      const std::string digits = fmt::to_string(run.back().number);
      text += fmt::format("{} {} {}\r\n", digits.size(), digits, run.back().mask / 2);
      const IntegerValue value(run.back().number);
      const Element row{value.view(), run.back().mask};
      AppendRows<Encoding::kResp>(by_rows, options, {&row, 1});
    }
    Buffer as_text;
    Buffer as_resp;
    AppendRun<Encoding::kText>(as_text, options, {run.size(), run.data()});
    AppendRun<Encoding::kResp>(as_resp, options, {run.size(), run.data()});
    ASSERT_EQ(as_text.view(), text);
    ASSERT_EQ(as_resp.view(), by_rows.view());
  }
}

TEST(Decimal, TheQuickReadingOfShortNumbersAgreesWithTheLibrary) {
  const auto check = []<typename Integer>(Integer value, std::string_view text) {
    const auto [stop, error] = std::from_chars(text.begin(), text.end(), value);
    const bool valid = error == std::errc() && stop == text.end();
    ASSERT_EQ(ParseInteger<Integer>(text), valid ? std::optional(value) : std::nullopt) << text;
  };
  std::vector<std::string> texts = {"", "-", "+1", "1-", "1/", ":", " 1", "1\xb1", "007"};
  for (const uint64_t number : TellingNumbers()) {
    for (const char* form : {"{}", "-{}", "{}9"})
      texts.push_back(fmt::format(fmt::runtime(form), number));
  }
  for (const std::string& text : texts) {
    check(uint64_t{}, text);
    check(int64_t{}, text);
    check(uint32_t{}, text);
    check(uint8_t{}, text);
  }
}

}  // namespace
}  // namespace memlink
