// Rebuilds a list from the blocks of a snapshot.
#include "engine/list/list_builder.h"

#include <algorithm>

namespace memlink {

bool ListBuilder::Add(uint32_t ordinal, const Columns& columns) {
  const Schema& schema = sequence_.schema();
  const size_t mask_bytes = schema.mask_bytes();
  const int longest = schema.is_integer() ? 8 : schema.options().valuelen;
  if (columns.count <= 0 || columns.masks.size() != columns.count * mask_bytes ||
      columns.width > longest ||
      columns.sizes.size() !=
          static_cast<size_t>(columns.width == 0 ? columns.count * columns.size_bytes : 0)) {
    return false;
  }
  const size_t size_bytes = columns.size_bytes;
  std::string_view values = columns.values;
  for (int first = 0; first < columns.count;) {
    Shape shape{columns.count - first, 0, columns.width};
    std::string_view sizes;
    for (shape.count = std::min(shape.count, schema.block_elements());; shape.count /= 2) {
      if (columns.width == 0)
        sizes = columns.sizes.substr(first * size_bytes, shape.count * size_bytes);
      shape.value_bytes = shape.count * columns.width;
      for (int i = 0; i < shape.count && columns.width == 0; ++i) {
        const int size = columns.SizeOf(first + i);
        if (size == 0 || size > longest) return false;
        shape.value_bytes += size;
      }
      if (Block::Fits(schema, shape)) break;
    }
    if (static_cast<size_t>(shape.value_bytes) > values.size()) return false;
    const int count = shape.count;
    Block::Owner block = Block::Create(schema, shape, 0);
    block->Append({count, columns.width,
                   columns.masks.substr(first * mask_bytes, count * mask_bytes), sizes,
                   values.substr(0, shape.value_bytes), columns.size_bytes});
    pieces_.push_back({ordinal, first == 0, std::move(block)});
    values.remove_prefix(shape.value_bytes);
    first += count;
  }
  return values.empty();
}

bool ListBuilder::Finish() {
  const Schema& schema = sequence_.schema();
  if (pieces_.size() > 1) {
    std::stable_sort(pieces_.begin(), pieces_.end(),
                     [](const Piece& a, const Piece& b) { return a.ordinal < b.ordinal; });
  }
  uint32_t expected = 0;
  std::optional<Element> previous;
  for (Piece& piece : pieces_) {
    if (piece.starts_block && piece.ordinal != expected++) return false;
    for (int i = 0; schema.is_ordered() && i < piece.block->count(); ++i) {
      const Element element = piece.block->element(i);
      if (previous && !schema.MayFollow(*previous, element)) return false;
      previous = element;
    }
    sequence_.Append(std::move(piece.block));
  }
  return true;
}

}  // namespace memlink
