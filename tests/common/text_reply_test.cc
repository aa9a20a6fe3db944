// The hand-tuned writing of numbers and rows, held against a formatting library.
#include "common/text_reply.h"

#include <gtest/gtest.h>

#include "common/decimal.h"
#include "tests/support/list_fixture.h"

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
  return std::string(reply.Finish({}, ReplyForm::kBody, 0).body);
}

TEST(Decimal, EachGroupOfFourDigitsIsRightInEachPlace) {
  char room[kMostDigits];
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

TEST(TextReply, AValueOfEachSizeIsCopiedWhole) {
  Random random(1);
  for (size_t size = 1; size <= kMaxValueBytes; ++size) {
    const std::string value = random.Bytes(size);
    ASSERT_EQ(BodyOf("255 0", value, 0), fmt::format("{} {} *\r\n", size, value));
    ASSERT_EQ(BodyOf("255 8", value, size << 1 | kTagBit),
              fmt::format("{} {} {} del\r\n", size, value, size));
  }
}

}  // namespace
}  // namespace memlink
