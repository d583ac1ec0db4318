"""Tables in Markdown, and bar charts in SVG."""

from collections.abc import Callable
from html import escape

from workshop import WORK

Table = list[list[str]]

LABELS, BARS, LINE = 290, 400, 22
FONT = 'font-family="sans-serif" font-size="13"'


def markdown(table: Table) -> str:
    lines = [f"| {' | '.join(row)} |" for row in table]
    return "\n".join([lines[0], "|" + "---|" * len(table[0]), *lines[1:]]) + "\n"


def chart(name: str, title: str, bars: dict[str, float], stands_out: Callable[[str], bool]) -> None:
    width, height, longest = LABELS + BARS + 60, LINE * (len(bars) + 2), max(bars.values())
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" {FONT}>',
        f'<rect width="{width}" height="{height}" fill="#fff"/>',
        f'<text x="{LABELS}" y="18" font-weight="bold">{escape(title)}</text>',
    ]
    for row, (label, value) in enumerate(bars.items()):
        top, length = LINE * row + 30, BARS * value / longest
        colour = "#1565c0" if stands_out(label) else "#b0bec5"
        parts += [
            f'<text x="{LABELS - 8}" y="{top + 13}" text-anchor="end">{escape(label)}</text>',
            f'<rect x="{LABELS}" y="{top}" width="{length:.0f}" height="17" fill="{colour}"/>',
            f'<text x="{LABELS + length + 6:.0f}" y="{top + 13}">{value:.2f}</text>',
        ]
    (WORK / "charts").mkdir(exist_ok=True)
    (WORK / "charts" / f"{name}.svg").write_text("\n".join([*parts, "</svg>\n"]))
