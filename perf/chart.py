"""Draws the forwarding rates as a bar chart in SVG."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from frames import Json

ROUTERS = {"lsrd": ("lsrd", "#0b62a4"), "vpp": ("VPP", "#e08a1e")}
WIDTH, NAMES_WIDTH, BARS_WIDTH, TOP, BAR, GAP = 720, 130, 540, 40, 12, 10


def text(x: float, y: float, words: str, anchor: str = "start") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{words}</text>'


def bar(x: float, y: float, length: float, color: str) -> str:
    return f'<rect x="{x:.0f}" y="{y:.0f}" width="{length:.0f}" height="{BAR - 1}" fill="{color}"/>'


def legend() -> Iterator[str]:
    yield text(NAMES_WIDTH, 22, "Million packets a second on one core, on a software wire")
    for n, (name, color) in enumerate(ROUTERS.values()):
        x = WIDTH - 140 + 65 * n
        yield bar(x, 12, BAR, color)
        yield text(x + BAR + 4, 22, name)


def draw(rows: Sequence[Json]) -> str:
    rates = {(row["name"], row["router"]): row["mpps"] for row in rows if row.get("router") in ROUTERS}
    scale = BARS_WIDTH / max(rates.values(), default=1)
    shapes, y = list(legend()), TOP
    for scenario in dict.fromkeys(name for name, _ in rates):
        shapes.append(text(NAMES_WIDTH - 8, y + BAR + 3, scenario, "end"))
        for router, (_, color) in ROUTERS.items():
            if mpps := rates.get((scenario, router)):
                shapes.append(bar(NAMES_WIDTH, y, mpps * scale, color))
                shapes.append(text(NAMES_WIDTH + mpps * scale + 4, y + BAR - 2, f"{mpps:.1f}"))
            y += BAR
        y += GAP
    font = 'font-family="sans-serif" font-size="12"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y}" {font}>'
    return "\n".join([head, '<rect width="100%" height="100%" fill="white"/>', *shapes, "</svg>\n"])
