"""The command line."""

import argparse
import sys

from . import plan
from .host import Host, RefusedError, profile_of
from .plan import Setup, Step


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="lsr-setup", description="Prepare this host for lsrd.")
    commands = top.add_subparsers(dest="command", required=True)
    commands.add_parser("show", help="list the NICs, and what to expect of each")
    apply = commands.add_parser("apply", help="give these NICs, and no others, to the router")
    apply.add_argument("nics", nargs="+", metavar="NIC", help="an interface name or a PCI address")
    apply.add_argument("--hugepages", type=int, default=1024, metavar="MIB", help="for each NUMA node (default 1024)")
    apply.add_argument("--isolate", metavar="CPUS", help="keep the kernel off these CPUs, such as 2-5")
    for command in (apply, commands.add_parser("undo", help="put the host back as it was")):
        choice = command.add_mutually_exclusive_group()
        choice.add_argument("-n", "--dry-run", action="store_true", help="only show the changes")
        choice.add_argument("-y", "--yes", action="store_true", help="make the changes without asking")
    commands.add_parser("boot", help="repeat the recorded set-up, as lsr-host.service does")
    return top


def show(host: Host) -> None:
    recorded, in_use = Setup.recorded(host), host.default_route_interfaces()
    for nic in host.nics():
        facts = [nic.address, *nic.interfaces, nic.driver or "no driver", f"NUMA node {nic.numa_node}"]
        facts += ["carries the default route"] * bool(in_use.intersection(nic.interfaces))
        facts += ["given to the router"] * (nic.address in recorded.nics)
        print(", ".join(facts))
        if profile := profile_of(recorded.nics.get(nic.address, nic.driver)):
            expected = f"expect classification {profile['classification']}; use distribution {profile['distribution']}."
            print(f"    {profile['nics']}: {expected}", *profile["notes"], profile["basis"], sep="\n    ")


def agreed(steps: list[Step], options: argparse.Namespace) -> bool:
    print(
        "This will:" if steps else "Nothing needs to change.",
        *(f"  {step.text}" for step in steps),
        sep="\n",
        flush=True,
    )
    if options.dry_run or options.yes or not steps:
        return not options.dry_run
    if not sys.stdin.isatty():
        raise RefusedError("nothing was changed: add --yes to go ahead")
    if input("Go ahead? [y/N] ").strip().lower() not in ("y", "yes"):
        raise RefusedError("nothing was changed")
    return True


def carry_out(host: Host, setup: Setup, steps: list[Step]) -> None:
    for step in steps:
        try:
            step.run()
        except OSError as cause:
            raise RefusedError(f"could not {step.text}: {cause}") from cause
    plan.grant(host, setup)


def advise(host: Host, setup: Setup) -> None:
    if missing := " ".join(word for word in setup.kernel_arguments if word not in host.kernel_arguments()):
        by_hand = f"This host has no GRUB: add {missing} to the kernel's command line, and reboot."
        print(f"Reboot for {missing} to take effect." if plan.has_grub(host) else by_hand)
    for address, driver in setup.nics.items():
        if plan.needs_vfio(driver) and host.device(address).iommu_group is None:
            print(f"{address} is bound once it is in an IOMMU group; the firmware must have VT-d or AMD-Vi on.")


def run(host: Host, options: argparse.Namespace) -> None:
    if options.command == "show":
        show(host)
    elif options.command == "boot":
        setup = Setup.recorded(host)
        carry_out(host, setup, plan.activate(host, setup))
        advise(host, setup)
    else:
        undoing = options.command == "undo"
        setup = Setup() if undoing else plan.wanted(host, options.nics, options.hugepages, options.isolate)
        steps = plan.change(host, setup)
        if agreed(steps, options):
            carry_out(host, setup, steps)
            advise(host, setup)


def main(arguments: list[str] | None = None, host: Host | None = None) -> int:
    try:
        run(host or Host(), parser().parse_args(arguments))
    except (RefusedError, OSError) as cause:
        print(f"lsr-setup: {cause}", file=sys.stderr)
        return 1
    except (KeyboardInterrupt, EOFError):
        return 130
    return 0
