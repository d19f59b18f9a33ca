"""report.html and its charts, from what results.json holds."""

import importlib
from html import escape
from pathlib import Path

from .scenarios import SCENARIOS, Json

STYLE = """
body { font: 15px/1.4 sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse } img { max-width: 100% }
th, td { padding: .2em .8em; border-bottom: 1px solid #ccc; text-align: right }
.setup th, .setup td { text-align: left }
"""
LIMITS = {
    "line": "line rate",
    "ceiling": "--max-rate",
    "loss": "loss",
    "generator": "TRex sending",
    "receiver": "TRex receiving",
}
RATES = {"ndr": ("no drop", "#1b6ca8"), "pdr": ("partial drop", "#e08e0b")}


def write(results: Json, folder: Path) -> None:
    facts = "".join(f"<tr><th>{escape(name)}<td>{escape(str(value))}" for name, value in results["setup"].items())
    parts = [
        f'<!doctype html><meta charset="utf-8"><title>lsr throughput</title><style>{STYLE}</style>',
        f'<h1>lsr throughput (RFC 2544, RFC 5695)</h1><table class="setup">{facts}</table>',
        "<p>Rates are frames a second offered to the router. A size is that of the frame without labels, and each"
        " label adds four bytes. A rate that TRex limited is a lower bound.",
    ]
    for name in dict.fromkeys(row["scenario"] for row in results["results"]):
        rows = [row for row in results["results"] if row["scenario"] == name]
        chart(name, rows, folder / f"{name}.png")
        parts += [f'<h2>{name}</h2><p>{SCENARIOS[name].about}<p><img src="{name}.png" alt="{name} rates">', table(rows)]
    (folder / "report.html").write_text("\n".join(parts) + "\n", encoding="utf-8")


def table(rows: list[Json]) -> str:
    headings = ["Size", "Line rate", "No drop", "of line", "Mbit/s", "limited by", "Partial drop", "limited by"]
    lines = ["<table><tr><th>" + "<th>".join([*headings, "Latency, mean and max"])]
    for row in rows:
        ndr, pdr, latency = row["ndr"], row["pdr"], row["latency_us"]
        cells = [
            row["size"],
            f"{row['line_rate']:,.0f}",
            f"{ndr['rate']:,.0f}",
            f"{ndr['rate'] / row['line_rate']:.1%}",
            f"{ndr['rate'] * row['frame_bytes'] * 8 / 1e6:,.1f}",
            LIMITS[ndr["limit"]],
            f"{pdr['rate']:,.0f}",
            LIMITS[pdr["limit"]],
            f"{latency['mean']:,.0f}, {latency['max']:,.0f} µs" if latency else "none",
        ]
        lines.append("<tr><td>" + "<td>".join(cells))
    return "\n".join(lines) + "</table>"


def chart(name: str, rows: list[Json], path: Path) -> None:
    figure = importlib.import_module("matplotlib.figure").Figure(figsize=(9, 4), layout="constrained")
    axes, places = figure.subplots(), range(len(rows))
    for shift, (key, (label, color)) in zip((-0.2, 0.2), RATES.items(), strict=True):
        bars = axes.bar(
            [place + shift for place in places], [row[key]["rate"] for row in rows], 0.4, label=label, color=color
        )
        marks = [
            "≥" * (row[key]["limit"] not in ("line", "loss")) + f"{row[key]['rate'] / row['line_rate']:.1%}"
            for row in rows
        ]
        axes.bar_label(bars, marks, fontsize=7)
    line = [row["line_rate"] for row in rows]
    axes.hlines(
        line, [place - 0.45 for place in places], [place + 0.45 for place in places], "black", label="line rate"
    )
    axes.set_xticks(places, [row["size"] for row in rows])
    axes.yaxis.set_major_formatter(importlib.import_module("matplotlib.ticker").EngFormatter())
    axes.set(title=name, xlabel="frame size without labels, bytes", ylabel="frames a second")
    axes.legend()
    figure.savefig(path, dpi=110)
