#!/usr/bin/python3
"""Draws the first table of a Markdown page as a bar chart in SVG.

    bench/chart.py docs/performance.md > docs/performance.svg
"""
import itertools
import sys
from html import escape
from pathlib import Path

SERIES = {"MemLink": "#0b6e99", "Valkey": "#b3b3b3"}
LABEL_WIDTH = 210
BARS_WIDTH = 460
ROW_HEIGHT = 46
TOP = 44


def first_table(page: str) -> list[dict[str, str]]:
    lines = itertools.dropwhile(lambda line: not line.startswith("|"), page.splitlines())
    heading, _, *rows = (
        [cell.strip() for cell in line.strip("|").split("|")]
        for line in itertools.takewhile(lambda line: line.startswith("|"), lines)
    )
    return [dict(zip(heading, row)) for row in rows]


def draw(rows: list[dict[str, str]]) -> str:
    # A cell starts with its median.
    costs = [{name: float(row[name].split()[0]) for name in SERIES} for row in rows]
    scale = BARS_WIDTH / max(max(cost.values()) for cost in costs)
    width, height = LABEL_WIDTH + BARS_WIDTH + 110, TOP + ROW_HEIGHT * len(rows)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        'font-family="sans-serif" font-size="13">',
        f'<rect width="{width}" height="{height}" fill="white"/>',
        '<text x="10" y="24" font-weight="bold">'
        "Server CPU for one request, in microseconds (less is better)</text>",
    ]
    for index, (row, cost) in enumerate(zip(rows, costs)):
        top = TOP + ROW_HEIGHT * index
        parts.append(f'<text x="{LABEL_WIDTH - 10}" y="{top + 21}" text-anchor="end">'
                     f'{escape(row["Job"])}</text>')
        for y, (name, colour) in zip((top, top + 17), SERIES.items()):
            bar = round(cost[name] * scale)
            parts.append(f'<rect x="{LABEL_WIDTH}" y="{y}" width="{bar}" height="15" '
                         f'fill="{colour}"/>')
            parts.append(f'<text x="{LABEL_WIDTH + bar + 6}" y="{y + 12}">'
                         f"{cost[name]:.1f} {name}</text>")
    return "\n".join([*parts, "</svg>"])


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    print(draw(first_table(Path(sys.argv[1]).read_text(encoding="utf-8"))))
