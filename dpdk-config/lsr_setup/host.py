"""What a host has, read from /sys and /proc."""

import json
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PROFILES = Path(__file__).resolve().parent.parent / "profiles"
ETHERNET_CLASS = "0x0200"
BRIDGE_CLASS = "0x0604"
HUGEPAGE_MIB = 2


class RefusedError(Exception):
    """What was asked would not work, or would cut the host off."""


@dataclass(frozen=True)
class Device:
    address: str
    pci_class: str
    driver: str | None
    interfaces: tuple[str, ...]
    numa_node: int
    iommu_group: str | None


def profile_of(driver: str | None) -> dict[str, Any] | None:
    """The profile of the NIC family that a kernel driver serves."""
    profiles = (json.loads(path.read_text()) for path in sorted(PROFILES.glob("*.json")))
    return next((profile for profile in profiles if driver in profile["kernel_drivers"]), None)


def parse_cpus(text: str) -> set[int]:
    """Reads the kernel's list format, such as 2-5,8."""
    if not re.fullmatch(r"\d{1,5}(-\d{1,5})?(,\d{1,5}(-\d{1,5})?)*", text):
        raise RefusedError(f"{text!r} is not a list of CPUs such as 2-5,8")
    ranges = [[int(end) for end in part.split("-")] for part in text.split(",")]
    if any(ends[0] > ends[-1] for ends in ranges):
        raise RefusedError(f"{text!r} has a range that runs backwards")
    return {cpu for ends in ranges for cpu in range(ends[0], ends[-1] + 1)}


class Host:
    def __init__(self, root: Path = Path("/")) -> None:
        self.root = root
        self.pci = root / "sys/bus/pci/devices"

    def run(self, *command: str) -> str:
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode != 0:
            raise OSError(f"{' '.join(command)} failed: {done.stderr.strip()}")
        return done.stdout

    def device(self, address: str) -> Device:
        path = self.pci / address
        if not path.is_dir():
            raise RefusedError(f"there is no PCI device {address}")

        def linked(name: str) -> str | None:
            return (path / name).readlink().name if (path / name).is_symlink() else None

        # A virtio NIC has its interface one level down.
        interfaces = sorted(net.name for pattern in ("net/*", "virtio*/net/*") for net in path.glob(pattern))
        node = int((path / "numa_node").read_text()) if (path / "numa_node").exists() else 0
        pci_class = (path / "class").read_text()[:6]
        return Device(address, pci_class, linked("driver"), tuple(interfaces), max(node, 0), linked("iommu_group"))

    def nics(self) -> list[Device]:
        devices = (self.device(path.name) for path in sorted(self.pci.glob("*")))
        return [device for device in devices if device.pci_class == ETHERNET_CLASS]

    def find_nic(self, name: str) -> Device:
        """The NIC with this interface name or PCI address."""
        for nic in self.nics():
            if name in nic.interfaces or nic.address in (name.lower(), f"0000:{name.lower()}"):
                return nic
        raise RefusedError(f"{name!r} is no Ethernet NIC on the PCI bus: `lsr-setup show` lists them")

    def group_mates(self, nic: Device) -> list[Device]:
        """The devices that vfio can only take together with `nic`."""
        members = sorted((self.pci / nic.address).glob("iommu_group/devices/*"))
        mates = (self.device(member.name) for member in members if member.name != nic.address)
        return [mate for mate in mates if mate.pci_class != BRIDGE_CLASS]

    def default_route_interfaces(self) -> set[str]:
        """Those with a default route in any table, and those under such a bond, bridge or VLAN."""
        pending = []
        for family in ("-4", "-6"):
            for route in json.loads(self.run("ip", "-json", family, "route", "show", "table", "all") or "[]"):
                if route.get("dst") == "default":
                    pending += [hop["dev"] for hop in [route, *route.get("nexthops", [])] if "dev" in hop]
        found: set[str] = set()
        while pending:
            name = pending.pop()
            found.add(name)
            lower = (self.root / "sys/class/net" / name).glob("lower_*")
            pending += {link.name.removeprefix("lower_") for link in lower} - found
        return found

    def numa_nodes(self) -> list[int]:
        """Those with memory."""
        return sorted(parse_cpus((self.root / "sys/devices/system/node/has_memory").read_text().strip()))

    def hugepages_file(self, node: int) -> Path:
        return self.root / f"sys/devices/system/node/node{node}/hugepages/hugepages-2048kB/nr_hugepages"

    def memory_mib(self, node: int) -> int:
        meminfo = (self.root / f"sys/devices/system/node/node{node}/meminfo").read_text()
        return int(meminfo.split("MemTotal:")[1].split()[0]) // 1024

    def cpus(self) -> set[int]:
        return parse_cpus((self.root / "sys/devices/system/cpu/online").read_text().strip())

    def is_intel(self) -> bool:
        return "GenuineIntel" in (self.root / "proc/cpuinfo").read_text()

    def kernel_arguments(self) -> list[str]:
        return (self.root / "proc/cmdline").read_text().split()
