"""Tables in Markdown, and charts in SVG."""

from collections.abc import Callable
from html import escape
from itertools import accumulate

from workshop import WORK

Table = list[list[str]]

LABELS, BARS, LINE = 290, 400, 22
COLOURS = ("#607d8b", "#e65100", "#1565c0")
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
    save(name, parts)


def curves(name: str, title: str, seconds: dict[str, list[float]]) -> None:
    """Each way's seconds for each job, and beside that their running total."""
    totals = {way: list(accumulate(times)) for way, times in seconds.items()}
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="780" height="330" {FONT}>',
        '<rect width="780" height="330" fill="#fff"/>',
        f'<text x="50" y="18" font-weight="bold">{escape(title)}</text>',
    ]
    for left, label, lines in ((50, "Seconds for each job", seconds), (440, "Seconds so far", totals)):
        top, jobs = max(map(max, lines.values())), max(map(len, lines.values()))
        parts += [
            f'<path d="M{left} 55v220h320" fill="none" stroke="#000"/>',
            f'<text x="{left}" y="44">{label}</text>',
            *(
                f'<text x="{left - 6}" y="{279 - 220 * share:.0f}" text-anchor="end">{top * share:.1f}</text>'
                for share in (0, 0.5, 1)
            ),
            f'<text x="{left}" y="292">Job 1</text><text x="{left + 320}" y="292" text-anchor="end">{jobs}</text>',
        ]
        for colour, times in zip(COLOURS, lines.values(), strict=True):
            points = (
                f"{left + 320 * job / (jobs - 1):.0f},{275 - 220 * own / top:.0f}" for job, own in enumerate(times)
            )
            parts.append(f'<polyline points="{" ".join(points)}" fill="none" stroke="{colour}" stroke-width="2"/>')
    for place, (colour, way) in enumerate(zip(COLOURS, seconds, strict=True)):
        parts.append(f'<text x="{50 + 200 * place}" y="320" fill="{colour}" font-weight="bold">{escape(way)}</text>')
    save(name, parts)


def save(name: str, parts: list[str]) -> None:
    (WORK / "charts").mkdir(exist_ok=True)
    (WORK / "charts" / f"{name}.svg").write_text("\n".join([*parts, "</svg>\n"]))
