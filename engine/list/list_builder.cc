// Rebuilds a list from the blocks of a snapshot.
#include "engine/list/list_builder.h"

#include <algorithm>

namespace memlink {
namespace {

Columns FirstOf(Columns columns, int count) {
  if (count == columns.count) return columns;
  size_t value_bytes = 0;
  for (int i = 0; i < count; ++i) value_bytes += columns.SizeOf(i);
  columns.masks = columns.masks.substr(0, columns.masks.size() / columns.count * count);
  columns.sizes = columns.sizes.substr(0, columns.sizes.size() / columns.count * count);
  columns.values = columns.values.substr(0, value_bytes);
  columns.count = count;
  return columns;
}

Shape ShapeOfColumns(const Schema& schema, const Columns& columns) {
  if (!schema.is_integer() && !schema.has_relative_field())
    return {columns.count, static_cast<int>(columns.values.size()), columns.width};
  Shape shape;
  columns.ForEach([&](std::string_view value, uint64_t mask) {
    shape.Add(Shape::Of(schema, {value, mask}));
  });
  return shape;
}

}  // namespace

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
  size_t value_bytes = static_cast<size_t>(columns.count) * columns.width;
  for (int i = 0; i < columns.count && columns.width == 0; ++i) {
    const int size = columns.SizeOf(i);
    if (size == 0 || size > longest) return false;
    value_bytes += size;
  }
  if (value_bytes != columns.values.size()) return false;
  for (Columns rest = columns; rest.count != 0;) {
    Columns piece = FirstOf(rest, std::min(rest.count, schema.block_elements()));
    Shape shape;
    while (!Block::Fits(schema, shape = ShapeOfColumns(schema, piece)))
      piece = FirstOf(piece, piece.count / 2);
    Block::Owner block = Block::Create(schema, shape, 0);
    block->Append(piece);
    pieces_.push_back({ordinal, rest.count == columns.count, std::move(block)});
    rest.count -= piece.count;
    rest.masks.remove_prefix(piece.masks.size());
    rest.sizes.remove_prefix(piece.sizes.size());
    rest.values.remove_prefix(piece.values.size());
  }
  return true;
}

bool ListBuilder::Finish() {
  const Schema& schema = sequence_.schema();
  if (pieces_.size() > 1) {
    std::stable_sort(pieces_.begin(), pieces_.end(),
                     [](const Piece& a, const Piece& b) { return a.ordinal < b.ordinal; });
  }
  uint32_t expected = 0;
  OrderCheck order(schema);
  for (Piece& piece : pieces_) {
    if (piece.starts_block && piece.ordinal != expected++) return false;
    for (int i = 0; schema.is_ordered() && i < piece.block->count(); ++i) {
      if (!order.Admits(*piece.block, i)) return false;
    }
    sequence_.Append(std::move(piece.block));
  }
  return true;
}

}  // namespace memlink
