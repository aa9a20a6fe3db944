// Writes and reads checksummed frames.
#include "engine/persist/frame.h"

namespace memlink {

Status WriteFrame(File& file, std::string_view body, uint64_t number, uint64_t salt,
                  uint64_t& end) {
  FrameHead head = FrameHead::For(body);
  head.head_check = head.HeadCheck(number, salt);
  MEMLINK_TRY(file.Write(end, {reinterpret_cast<const char*>(&head), sizeof head}));
  MEMLINK_TRY(file.Write(end + sizeof head, body));
  end += sizeof head + body.size();
  return {};
}

Status FrameReader::Next(std::string_view& body) {
  body = {};
  MEMLINK_TRY(Fill(sizeof(FrameHead)));
  if (unread().size() < sizeof(FrameHead)) return {};
  const auto head = LoadAs<FrameHead>(unread().data());
  if (head.size == 0 || head.size > kMaxFrameBytes ||
      head.head_check != head.HeadCheck(number_, salt_)) {
    return {};
  }
  MEMLINK_TRY(Fill(sizeof head + head.size));
  const std::string_view bytes = unread().substr(sizeof head, head.size);
  if (bytes.size() < head.size || FrameHead::For(bytes).body_check != head.body_check) return {};
  body = bytes;
  consumed_ += sizeof head + head.size;
  offset_ += sizeof head + head.size;
  ++number_;
  return {};
}

Status FrameReader::Fill(size_t bytes) {
  constexpr size_t kReadAhead = 64 << 10;
  if (unread().size() >= bytes) return {};
  buffer_.DropFront(std::exchange(consumed_, 0));
  const uint64_t start = offset_ + buffer_.size();
  size_t size = std::min(bytes - buffer_.size() + kReadAhead, limit_ - std::min(limit_, start));
  char* room = buffer_.Room(size);
  MEMLINK_TRY(file_.Read(start, room, size));
  buffer_.Advance(size);
  return {};
}

}  // namespace memlink
