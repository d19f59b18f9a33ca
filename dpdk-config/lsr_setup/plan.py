"""The steps from what a host has to what is wanted. Making a plan changes nothing."""

import json
import os
import shutil
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path

from .host import HUGEPAGE_MIB, Device, Host, RefusedError, parse_cpus, profile_of

RECORD = "etc/lsr/host.json"
GRUB_FRAGMENT = "etc/default/grub.d/lsr.cfg"
VFIO = "vfio-pci"
SERVICE_GROUP = "lsr"
# The drivers that vfio lets other devices of an IOMMU group have.
HARMLESS_DRIVERS = (None, VFIO, "pci-stub")


@dataclass(frozen=True)
class Step:
    text: str
    run: Callable[[], object]


@dataclass
class Setup:
    """What is set up at each boot, and what was there before."""

    nics: dict[str, str | None] = field(default_factory=dict)
    """The kernel driver that each PCI address had."""
    hugepages: dict[str, int] = field(default_factory=dict)
    """By NUMA node."""
    hugepages_before: dict[str, int] = field(default_factory=dict)
    kernel_arguments: list[str] = field(default_factory=list)

    @classmethod
    def recorded(cls, host: Host) -> "Setup":
        path = host.root / RECORD
        try:
            return cls(**json.loads(path.read_text()))
        except FileNotFoundError:
            return cls()
        except (ValueError, TypeError) as cause:
            raise RefusedError(f"{path} is damaged: {cause}") from cause


def wanted(host: Host, names: list[str], mebibytes: int, isolate: str | None) -> Setup:
    """Checks what the operator asks for."""
    old = Setup.recorded(host)
    nics = [host.find_nic(name) for name in names]
    setup = Setup(nics={nic.address: old.nics.get(nic.address, nic.driver) for nic in nics})
    for nic in nics:
        ensure_takeable(host, nic, setup)
    for node in host.numa_nodes():
        if not 0 < mebibytes <= host.memory_mib(node) * 3 // 4:
            raise RefusedError(f"NUMA node {node} has {host.memory_mib(node)} MiB: reserve up to three quarters of it")
        before = old.hugepages_before.get(str(node), int(host.hugepages_file(node).read_text()))
        setup.hugepages_before[str(node)] = before
        # Pages that were there before are someone else's.
        setup.hugepages[str(node)] = before + -(-mebibytes // HUGEPAGE_MIB)
    if any(needs_vfio(driver) for driver in setup.nics.values()):
        setup.kernel_arguments += ["intel_iommu=on", "iommu=pt"] if host.is_intel() else ["iommu=pt"]
    if isolate is not None:
        if 0 in parse_cpus(isolate) or not parse_cpus(isolate) <= host.cpus():
            raise RefusedError(f"isolate only CPUs 1 to {max(host.cpus())}: the kernel needs CPU 0")
        setup.kernel_arguments += [
            f"isolcpus=managed_irq,domain,{isolate}",
            f"nohz_full={isolate}",
            f"rcu_nocbs={isolate}",
        ]
    return setup


def needs_vfio(driver: str | None) -> bool:
    profile = profile_of(driver)
    return profile is None or bool(profile["vfio"])


def ensure_takeable(host: Host, nic: Device, setup: Setup) -> None:
    for name in sorted(host.default_route_interfaces().intersection(nic.interfaces)):
        raise RefusedError(f"{name} ({nic.address}) carries the default route: taking it would cut this host off")
    for mate in host.group_mates(nic) if needs_vfio(setup.nics[nic.address]) else []:
        if mate.address not in setup.nics and mate.driver not in HARMLESS_DRIVERS:
            raise RefusedError(
                f"{nic.address} shares IOMMU group {nic.iommu_group} with {mate.address} ({mate.driver}): "
                "take both, or move the NIC to another slot"
            )


def change(host: Host, setup: Setup) -> list[Step]:
    """From the recorded set-up to this one. An empty one undoes all."""
    old = Setup.recorded(host)
    record = host.root / RECORD
    steps = []
    for address, driver in old.nics.items():
        if address not in setup.nics and (host.pci / address).exists():
            steps += release(host, host.device(address), driver)
    for node in sorted(old.hugepages.keys() - setup.hugepages.keys()):
        steps += reserve(host, int(node), old.hugepages_before[node])
    # Before anything is taken, so that a set-up that fails half way can be undone.
    if setup not in (old, Setup()):
        text = json.dumps(asdict(setup), indent=2) + "\n"
        steps.append(Step(f"write {record}, which lsr-host.service applies at boot", partial(replace, record, text)))
    steps += boot_loader(host, setup.kernel_arguments) + activate(host, setup)
    if setup == Setup() and record.exists():
        steps.append(Step(f"remove {record}", record.unlink))
    return steps


def activate(host: Host, setup: Setup) -> list[Step]:
    """What a reboot loses."""
    steps = [step for node, pages in setup.hugepages.items() for step in reserve(host, int(node), pages)]
    for address, driver in setup.nics.items():
        nic = host.find_nic(address)
        # Without an IOMMU group the NIC waits for the reboot that brings the kernel arguments.
        if needs_vfio(driver) and nic.driver != VFIO and nic.iommu_group is not None:
            ensure_takeable(host, nic, setup)
            names = "".join(f" ({name})" for name in nic.interfaces)
            steps.append(
                Step(f"move {address}{names} from {nic.driver or 'no driver'} to {VFIO}", partial(take, host, nic))
            )
    return steps


def reserve(host: Host, node: int, pages: int) -> list[Step]:
    path = host.hugepages_file(node)

    def run() -> None:
        path.write_text(f"{pages}\n")
        if (got := int(path.read_text())) < pages:
            raise OSError(f"node {node} gave only {got} of {pages} hugepages: its memory is too fragmented, so reboot")

    now = int(path.read_text())
    return [] if now == pages else [Step(f"set the 2 MiB hugepages of NUMA node {node} from {now} to {pages}", run)]


def take(host: Host, nic: Device) -> None:
    host.run("modprobe", VFIO)
    rebind(host, nic, VFIO)
    if host.device(nic.address).driver != VFIO:
        raise OSError(f"{VFIO} did not take {nic.address}: `dmesg` says why")


def release(host: Host, nic: Device, driver: str | None) -> list[Step]:
    def run() -> None:
        # Unbinding would otherwise wait for the user to end. A group opens only once.
        (host.root / f"dev/vfio/{nic.iommu_group}").open("rb").close()
        rebind(host, nic, "")

    taken = nic.driver == VFIO and driver != VFIO
    return [Step(f"give {nic.address} back to {driver or 'the kernel'} (stop lsrd first)", run)] if taken else []


def rebind(host: Host, nic: Device, driver: str) -> None:
    """Without a `driver`, the kernel chooses."""
    (host.pci / nic.address / "driver_override").write_text(f"{driver}\n")
    if nic.driver is not None:
        (host.pci / nic.address / "driver/unbind").write_text(nic.address)
    (host.root / "sys/bus/pci/drivers_probe").write_text(nic.address)


def grant(host: Host, setup: Setup) -> None:
    """Lets the service open the IOMMU groups of its own NICs, and no others."""
    if not any(line.startswith(f"{SERVICE_GROUP}:") for line in (host.root / "etc/group").read_text().splitlines()):
        return
    for nic in (host.device(address) for address in setup.nics):
        if nic.driver == VFIO:
            shutil.chown(node := host.root / f"dev/vfio/{nic.iommu_group}", group=SERVICE_GROUP)
            node.chmod(0o660)


def boot_loader(host: Host, arguments: list[str]) -> list[Step]:
    fragment = host.root / GRUB_FRAGMENT
    text = (
        f'# Written by lsr-setup.\nGRUB_CMDLINE_LINUX="$GRUB_CMDLINE_LINUX {" ".join(arguments)}"\n'
        if arguments
        else ""
    )
    if not has_grub(host) or text == (fragment.read_text() if fragment.exists() else ""):
        return []
    write = Step(f"write {fragment}, to boot with {' '.join(arguments)}", partial(replace, fragment, text))
    edit = write if arguments else Step(f"remove {fragment}", fragment.unlink)
    return [edit, Step("run update-grub", partial(host.run, "update-grub"))]


def has_grub(host: Host) -> bool:
    return (host.root / "usr/sbin/update-grub").exists()


def replace(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    new = path.with_name(f".{path.name}.new")
    with new.open("w") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    new.replace(path)
