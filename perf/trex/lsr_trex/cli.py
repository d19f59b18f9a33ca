"""The command line, and one run from end to end."""

import argparse
import importlib.util
import json
import math
import sys
import time
from dataclasses import asdict, dataclass
from pathlib import Path

from . import report, scenarios
from .generator import Generator, stl, streams
from .router import Router, SetupError
from .scenarios import SCENARIOS, SIZES, Json, Load
from .search import Search, Trial


def positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ValueError(text)
    return float(text)


def label_count(text: str) -> int:
    if not 1 <= int(text) <= scenarios.MOST_LABELS:
        raise argparse.ArgumentTypeError(f"give 1 to {scenarios.MOST_LABELS}")
    return int(text)


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="line-rate", description="Find lsrd's throughput with TRex.")
    commands = top.add_subparsers(dest="command", required=True)
    defaults = argparse.ArgumentDefaultsHelpFormatter

    config = commands.add_parser("config", help="print the router's configuration", formatter_class=defaults)
    config.add_argument("devices", nargs=2, metavar="DEVICE", help="those of west and east")
    config.add_argument("--scenario", choices=SCENARIOS, help="with this one's entries, for TRex's console")
    config.add_argument("--generator-mac", default="02:00:00:00:00:02", help="of the TRex port that receives")

    run = commands.add_parser("run", help="search, and write the report", formatter_class=defaults)
    add = run.add_argument
    add("--out", type=Path, default=Path("line-rate-report"), help="the folder for the results")
    add("--socket", default="/run/lsr/lsrd.sock", help="the router's")
    add("--interfaces", nargs=2, default=["west", "east"], metavar=("IN", "OUT"), help="the router's")
    add("--loop", nargs=2, metavar=("OUT", "IN"), help="two more, cabled together, to push and pop the latency probes")
    add("--trex-dir", type=Path, help="where TRex is unpacked, for its client")
    add("--server", default="127.0.0.1", help="TRex's")
    add("--ports", nargs=2, type=int, default=[0, 1], metavar=("SEND", "RECEIVE"), help="TRex's")
    add("--scenarios", nargs="+", choices=SCENARIOS, default=list(SCENARIOS), metavar="NAME", help="what to test")
    add("--sizes", nargs="+", type=scenarios.frame_size, default=SIZES, metavar="SIZE", help="without labels")
    add("--gbps", type=positive, help="the links' speed, if not what TRex reports")
    add("--max-rate", type=positive, default=math.inf, help="frames a second that no trial exceeds")
    add("--seconds", type=positive, default=2, help="of a trial in the search")
    add("--final-seconds", type=positive, default=30, help="of the trial that confirms a rate")
    add("--drain-seconds", type=positive, default=2, help="from the end of a trial until it is counted")
    add("--precision", type=positive, default=0.5, help="percent of the rate")
    add("--partial-drop", type=positive, default=0.1, help="percent of the frames")
    add("--note", default="", help="what the report says of the hardware")
    for command in (config, run):
        command.add_argument("--labels", type=label_count, default=1000, help="how many the frames go through")
    return top


@dataclass
class Bench:
    options: argparse.Namespace
    router: Router
    generator: Generator
    router_mac: str
    bits_per_second: float

    def trial(self, load: Load, rate: float, seconds: float) -> Trial:
        before = self.router.counters(*self.options.interfaces)
        sent = self.generator.send(streams(load, self.router_mac, rate, seconds), seconds)
        after = self.router.counters(*self.options.interfaces)
        router = (after.received - before.received, after.sent - before.sent)
        drops = dict(after.drops - before.drops)
        trial = Trial(rate, seconds, sent.per_second, sent.frames, sent.received, *router, load.scenario.copies, drops)
        notes = [f"the generator reached only {trial.offered:,.0f}"] * trial.short
        missed = trial.router_sent - trial.received
        notes += [f"{missed} that the router sent did not arrive"] * (missed > 0)
        notes += [f"{count} {reason}" for reason, count in drops.items()]
        print(f"  {rate:14,.0f}/s for {seconds:g} s: {trial.loss:.4%} lost", *notes, sep="; ", flush=True)
        return trial

    def measure(self, load: Load) -> Json:
        options, line_rate = self.options, load.line_rate(self.bits_per_second)
        print(f"{load.scenario.name}, {load.size}: the line carries {line_rate:,.0f} frames a second", flush=True)
        times = (options.seconds, max(options.seconds, options.final_seconds))
        search = Search(
            lambda rate, seconds: self.trial(load, rate, seconds),
            line_rate,
            options.max_rate,
            *times,
            options.precision / 100,
        )
        ndr, pdr = search.find(0), search.find(options.partial_drop / 100)
        background = streams(load, self.router_mac, ndr.rate * 0.9, options.seconds) if ndr.rate else []
        print(f"  no drop {ndr.rate:,.0f}, partial drop {pdr.rate:,.0f}", flush=True)
        return {
            "scenario": load.scenario.name,
            "size": load.size,
            "frame_bytes": load.mean_size(load.scenario.labels_in),
            "line_rate": line_rate,
            "ndr": asdict(ndr),
            "pdr": asdict(pdr),
            "latency_us": self.generator.latency(background, self.router_mac, options.seconds),
            "trials": [asdict(trial) | {"loss": trial.loss, "short": trial.short} for trial in search.trials],
        }

    def describe(self) -> Json:
        options, ports = self.options, self.router.call("port.list")["entries"]
        version, workers = self.router.call("version")["version"], self.router.call("stats.get")["workers"]
        probes = "pushed and popped, through the router twice" if options.loop else "routed without labels"
        return {
            "Hardware": options.note or "not stated",
            "Date": time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime()),
            "Router": f"lsrd {version}, workers: {len(workers)}",
            "Ports": ", ".join(f"{port['device']} ({port['driver']}, {port['classification']})" for port in ports),
            "Generator": f"TRex {self.generator.version()}",
            "Links": f"Ethernet at {self.bits_per_second / 1e9:g} Gbit/s, one pair of ports, one direction",
            "Tables": f"{options.labels:,} static labels, IPv4 payload, uniform TTL",
            "Trials": f"{options.seconds:g} s, confirmed for {options.final_seconds:g} s, to {options.precision:g}%",
            "Partial drop": f"up to {options.partial_drop:g}% lost",
            "Latency": f"64-byte IPv4 probes, {probes}, beside 90% of the no-drop rate",
        }


def check_interfaces(router: Router, options: argparse.Namespace) -> None:
    packet = max(1518 if size == "imix" else int(size) for size in options.sizes) - 18
    for name, depth in zip(options.interfaces, ("labels_in", "labels_out"), strict=True):
        interface = router.interface(name)
        labeled = packet + scenarios.LABEL * max(getattr(SCENARIOS[each], depth) for each in options.scenarios)
        if interface["host"]:
            raise SetupError(f"the kernel's own frames would hide losses: lsrctl interface set {name} host off")
        if interface["mtu"] < packet or interface.get("mpls_mtu", interface["mtu"]) < labeled:
            raise SetupError(f"these sizes need mtu {packet} and mpls_mtu {labeled} on {name}")


def run(options: argparse.Namespace) -> None:
    if importlib.util.find_spec("matplotlib") is None:
        raise SetupError("the charts need matplotlib: apt install python3-matplotlib")
    router, (ingress, egress) = Router(options.socket), options.interfaces
    check_interfaces(router, options)
    loop = (options.loop[0], router.interface(options.loop[1])["in_force"]["mac"]) if options.loop else None
    options.out.mkdir(parents=True, exist_ok=True)
    with (
        Generator(options.server, options.ports, options.drain_seconds) as generator,
        router.programmed({"neighbors": scenarios.neighbors(egress, generator.receiver_mac())}),
        router.programmed(scenarios.probe_tables(egress, loop)),
    ):
        speed = options.gbps * 1e9 if options.gbps else generator.bits_per_second()
        bench = Bench(options, router, generator, router.interface(ingress)["in_force"]["mac"], speed)
        results: Json = {"setup": bench.describe(), "results": []}
        for scenario in (SCENARIOS[name] for name in options.scenarios):
            with router.programmed(scenario.tables(options.labels, ingress, egress)):
                for size in options.sizes:
                    results["results"].append(bench.measure(Load(scenario, size, options.labels)))
                    # As it goes, so that an interrupted run keeps what it has.
                    (options.out / "results.json").write_text(json.dumps(results, indent=1) + "\n")
                    report.write(results, options.out)
    print(f"wrote {options.out / 'report.html'}")


def print_configuration(options: argparse.Namespace) -> None:
    scenario = SCENARIOS[options.scenario or "swap"]
    whole = scenarios.configuration(scenario, options.labels, options.devices, options.generator_mac)
    print(json.dumps(whole if options.scenario else {key: whole[key] for key in ("version", "interfaces")}, indent=2))


def main() -> int:
    options = parser().parse_args()
    try:
        if options.command == "config":
            print_configuration(options)
            return 0
        if options.trex_dir:
            sys.path.insert(0, str(options.trex_dir / "automation/trex_control_plane/interactive"))
        trex_error = stl().TRexError
        try:
            run(options)
        except trex_error as cause:
            raise SetupError(f"TRex: {cause.brief()}") from cause
    except (SetupError, OSError) as cause:
        print(f"line-rate: {cause}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
