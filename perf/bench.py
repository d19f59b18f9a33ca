#!/usr/bin/env python3
"""Measures lsrd on a software wire. docs/performance.md has the method."""

from __future__ import annotations

import argparse
import json
import tempfile
from pathlib import Path

import chart
import wire
from frames import Json
from operations import OPERATIONS
from routers import OVS_VSWITCHD
from scenarios import SCENARIOS
from speed import Rig, compare

SPEED_ROW = (
    "{name:16} {router:8} {mpps:6.1f} Mpps  {of_testpmd:4.2f} of testpmd  {wrong} wrong  {lost} lost  "
    "{mib:.0f} MiB  up in {start_s:.1f} s"
)


def describe(row: Json) -> str:
    if "router" in row:
        return SPEED_ROW.format(**row) + (f"  {row['of_vpp']:.2f} of VPP" if "of_vpp" in row else "")
    figures = (f"{key} {round(value, 2 if value < 100 else None):,}" for key, value in row.items() if key != "name")
    return f"{row['name']:16} {'  '.join(figures)}"


def arguments() -> argparse.Namespace:
    names = [*SCENARIOS, *OPERATIONS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"all if left out: {', '.join(names)}")
    parser.add_argument("--lsrd", type=Path, default=Path("target/release/lsrd"))
    parser.add_argument("--ovs", action="store_true", help="also Open vSwitch, where it can do the job")
    parser.add_argument("--vpp", type=Path, metavar="BINARY", help="also this VPP, with vppctl beside it")
    parser.add_argument("--seconds", type=float, default=2, help="that each router is measured for")
    parser.add_argument("--chart", type=Path, metavar="FILE", help="also draw the rates, as SVG")
    parser.add_argument("--json", action="store_true")
    parsed = parser.parse_args()
    if unknown := set(parsed.names) - set(names):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    for needed in [parsed.lsrd, *([OVS_VSWITCHD] if parsed.ovs else [])]:
        if not needed.exists():
            parser.error(f"{needed} is missing; `make bench` provides it")
    if parsed.vpp and not parsed.vpp.with_name("vppctl").exists():
        parser.error(f"there is no vppctl beside {parsed.vpp}")
    parsed.names = parsed.names or names
    return parsed


def main() -> None:
    options, faults = arguments(), 0
    all_rows: list[Json] = []
    with tempfile.TemporaryDirectory() as folder:
        rig = Rig(options.lsrd.resolve(), wire.build(Path(folder)), options.seconds, options.vpp)
        for name in options.names:
            if scenario := SCENARIOS.get(name):
                runs = {"ovs": options.ovs and scenario.suits_ovs, "vpp": options.vpp and scenario.suits_vpp}
                contenders = ["testpmd", *(peer for peer in runs if runs[peer]), "lsrd"]
                results = compare(rig, scenario, contenders)
                rows = [{"name": name, "router": router, **result} for router, result in results.items()]
            else:
                rows = [{"name": name, **OPERATIONS[name](rig)}]
            for row in rows:
                print(json.dumps(row) if options.json else describe(row), flush=True)
            faults += rows[-1]["wrong"] + abs(rows[-1]["lost"])
            all_rows += rows
    if options.chart:
        options.chart.write_text(chart.draw(all_rows))
    if faults:
        raise SystemExit("lsrd lost frames, or sent wrong ones")


if __name__ == "__main__":
    main()
