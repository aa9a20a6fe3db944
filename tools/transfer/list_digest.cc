// Computes a list's `digest` from its rows.
#include "tools/transfer/list_digest.h"

#include "base/hash.h"
#include "base/text.h"
#include "wire/list_options.h"

namespace memlink::transfer {

ListDigest::ListDigest(const ListHead& list) : options_(list.options) {
  Buffer head;
  head.AppendString(list.key);
  EncodeListOptions(options_, head);
  head.AppendVarint(list.expires);
  description_ = Checksum(head.view());
}

void ListDigest::Add(const Element& element) {
  constexpr uint64_t kPrime = (uint64_t{1} << 61) - 1;
  constexpr uint64_t kBase = 0x1e3779b97f4a7c15;
  uint64_t mask = element.tagged ? 1 : 0;
  Splitter fields(element.mask, ':');
  for (int i = 0, shift = 1; i < options_.field_count; shift += options_.fields[i++].bits()) {
    mask |= options_.fields[i].Encode(ParseInteger<int64_t>(fields.Next()).value_or(0)) << shift;
  }
  const IntegerValue integer(options_.valuelen == 0 ? ParseInteger(element.value).value_or(0) : 0);
  const std::string_view value = options_.valuelen == 0 ? integer.view() : element.value;
  stored_.Clear();
  stored_.AppendFixed(mask);
  stored_.Append(value);
  number_ = (static_cast<__uint128_t>(number_) * kBase + Checksum(stored_.view())) % kPrime;
  ++count_;
}

uint64_t ListDigest::value() const {
  const uint64_t words[] = {description_, count_, number_};
  return Checksum({reinterpret_cast<const char*>(words), sizeof words});
}

}  // namespace memlink::transfer
