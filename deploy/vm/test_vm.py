"""From a bare machine to forwarding through vfio-pci, and again after a reboot: test_vm.py PACKAGE FOLDER"""

import json
import struct
import sys
import tempfile
import time
from pathlib import Path

from machine import PATIENCE, Cable, Machine, base_image, host

WEST, EAST, MANAGEMENT = "enp0s3", "enp0s4", "enp0s5"
NEIGHBOR = bytes.fromhex("020000000202")
FRAMES = 200
PROGRAM = [
    "address add 10.0.1.1/24 dev port0",
    "address add 10.0.2.1/24 dev port1",
    "neighbor add 10.0.1.2 dev port0 lladdr 02:00:00:00:02:02",
    "neighbor add 10.0.2.2 dev port1 lladdr 02:00:00:00:02:02",
    "ilm add 100 as 200 via 10.0.2.2 dev port1",
    "ilm add 101 as 201 via 10.0.1.2 dev port0",
    "ilm add 18 space lan:port0 lookup in upstream:10.0.1.2",
    "ilm add 100 space upstream:10.0.1.2 as 300 via 10.0.2.2 dev port1",
]
# Stops the first worker, and nothing else, for as long as the process lives.
FREEZE_WORKER = (
    "import ctypes,glob,os,sys,time;"
    "tasks=[t for t in glob.glob(f'/proc/{sys.argv[1]}/task/*') if 'worker' in open(t+'/comm').read()];"
    "tid=int(os.path.basename(tasks[0]));libc=ctypes.CDLL(None);"
    "assert libc.ptrace(0x4206,tid,0,0)==0 and libc.ptrace(0x4207,tid,0,0)==0;"
    "os.waitpid(tid,0x40000000);os.waitpid(tid,0x40000000)"
)


def check(holds: object, what: str) -> None:
    if not holds:
        raise AssertionError(what)


def labeled(destination: bytes, source: bytes, ethertype: int, labels: list[int], ttl: int, number: int) -> bytes:
    entries = [label << 12 | (label == labels[-1]) << 8 | ttl for label in labels]
    return (
        destination + source + struct.pack(f"!H{len(labels)}IQ", ethertype, *entries, number) + bytes(number * 7 + 40)
    )


def check_forwarding(west: Cable, east: Cable) -> None:
    """Each way, and under 0x8848, every frame must come out with exactly the right bytes."""
    group = bytes.fromhex("01005e800064")
    cases = [
        (west, west.mac, 0x8847, [100], east, 200),
        (east, east.mac, 0x8847, [101], west, 201),
        (west, group, 0x8848, [18, 100], east, 300),
    ]
    for ingress, destination, ethertype, labels, egress, swapped in cases:
        for number in range(FRAMES):
            ingress.send(labeled(destination, NEIGHBOR, ethertype, labels, 64, number))
            # The kernel behind the TAPs sends frames of its own.
            while (frame := egress.receive(300)) is not None and frame[12:14] != b"\x88\x47":
                pass
            check(
                frame == labeled(NEIGHBOR, egress.mac, 0x8847, [swapped], 63, number),
                f"{labels} number {number} gave {frame!r}",
            )
        print(f"{FRAMES} frames under {ethertype:#x} {labels} left as {swapped}", flush=True)


def check_router(machine: Machine, west: Cable, east: Cable) -> None:
    deadline = time.monotonic() + PATIENCE
    while any(entry["state"] != "up" for entry in json.loads(machine.run("lsrctl -j interface show"))["entries"]):
        check(time.monotonic() < deadline, "the links came up")
    check_forwarding(west, east)
    process = "/proc/$(systemctl show -P MainPID lsr)"
    check("/dev/vfio/" in machine.run(f"readlink {process}/fd/* | grep vfio"), "lsrd uses vfio")
    check(int(machine.run(f"grep Hugetlb {process}/status").split()[1]) > 0, "lsrd uses hugepages")
    check(machine.run(f"stat -c %U {process}/task") == "lsr\n", "lsrd runs as its own user")


def set_up(machine: Machine, package: Path) -> None:
    machine.run(f"head -c {package.stat().st_size} /dev/vdb >/tmp/lsr.deb; dpkg -i /tmp/lsr.deb")
    machine.run(
        f"ip link set {MANAGEMENT} up; ip address add 192.0.2.2/24 dev {MANAGEMENT}; ip route add default via 192.0.2.1"
    )
    check(
        "default route" in machine.run(f"lsr-setup apply --yes {MANAGEMENT}", status=1), "the management NIC is refused"
    )
    machine.run("lsrctl doctor", status=1)
    machine.run("lsr-setup show")
    machine.run(f"lsr-setup apply --yes --hugepages 512 {WEST} {EAST}")
    machine.run("lsrctl init; lsrctl doctor")
    machine.run("systemctl start lsr || { journalctl -u lsr; false; }")
    machine.run("printf '%s\\n' " + " ".join(f"'{line}'" for line in PROGRAM) + " | lsrctl batch -; lsrctl port show")


def check_service(machine: Machine) -> None:
    machine.run("systemctl reload lsr")
    machine.run("cp /etc/lsr/lsr.json /tmp/good; echo '{' >/etc/lsr/lsr.json")
    machine.run("systemctl reload lsr", status=1)
    machine.run("cat /tmp/good >/etc/lsr/lsr.json; systemctl reload lsr")
    machine.run(f'python3 -c "{FREEZE_WORKER}" $(systemctl show -P MainPID lsr)')
    machine.run("until [ $(systemctl show -P NRestarts lsr) = 1 ] && systemctl -q is-active lsr; do sleep 1; done")
    machine.run("journalctl -u lsr -o cat | grep 'Watchdog timeout'")


def check_upgrade(machine: Machine) -> None:
    before = machine.run("systemctl show -P MainPID lsr")
    machine.run("dpkg -i /tmp/lsr.deb; cmp /tmp/good /etc/lsr/lsr.json")
    check(machine.run("systemctl show -P MainPID lsr") not in (before, "0\n"), "the upgrade restarted the router")


def check_undo(machine: Machine) -> None:
    machine.run("lsr-setup undo --yes", status=1)
    machine.run("systemctl stop lsr; lsr-setup undo --yes; udevadm settle")
    machine.run(f"ip -br link show {WEST}; ip -br link show {EAST}; grep -x 'HugePages_Total: *0' /proc/meminfo")
    machine.run("grep iommu=pt /boot/grub/grub.cfg", status=1)
    machine.run("dpkg --purge lsr; test ! -e /etc/lsr; test ! -e /var/lib/lsr")


def main(package: Path, folder: Path, sockets: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    base, disk = base_image(package, folder), folder / "disk.img"
    host("cp", "--sparse=always", base, disk)
    west = Cable("west", "e1000e,addr=3", "02:00:00:00:00:01", sockets)
    east = Cable("east", "virtio-net-pci,addr=4,disable-legacy=on,iommu_platform=on", "02:00:00:00:00:02", sockets)
    cables = [west, east, Cable("management", "e1000,addr=5", "02:00:00:00:00:03", sockets)]

    with Machine(base, disk, package, cables, "root=/dev/vda ro") as machine:
        machine.answer()
        set_up(machine, package)
        check_router(machine, west, east)
        check_service(machine)
        check_router(machine, west, east)
        check_upgrade(machine)
        check_router(machine, west, east)
        # QEMU loads the kernel itself, so it is given the arguments that GRUB would give.
        arguments = machine.run("grep -m1 '^\\s*linux' /boot/grub/grub.cfg").split()[2:]
        check({"intel_iommu=on", "iommu=pt"} <= set(arguments), "GRUB has the kernel arguments")
        machine.shut_down()

    with Machine(base, disk, package, cables, " ".join(arguments)) as machine:
        machine.answer()
        machine.run("systemctl is-active lsr || { journalctl -b -u lsr -u lsr-host; false; }; lsrctl doctor")
        check_router(machine, west, east)
        check_undo(machine)
    print("passed")


if __name__ == "__main__":
    # A socket's path must be short.
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]).resolve(), Path(temporary))
