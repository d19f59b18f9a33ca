"""A Debian machine under QEMU's software emulation, with an IOMMU and NICs whose cables end here."""

import hashlib
import shlex
import shutil
import socket
import subprocess
import time
from pathlib import Path

PATIENCE = 1800
BASE_PACKAGES = "linux-image-amd64 systemd-sysv udev grub2-common grub-pc-bin dbus"

# Runs each line that comes on the second serial port, and answers with its output and status.
AGENT = """#!/bin/sh
exec </dev/ttyS1 >/dev/ttyS1 2>&1
stty raw -echo
echo "ended 0"
while read -r line; do sh -ec "$line" </dev/null 2>&1 | cat; done
"""
AGENT_UNIT = """[Unit]
After=multi-user.target
[Service]
ExecStart=/usr/local/bin/agent
[Install]
WantedBy=multi-user.target
"""


def host(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def base_image(package: Path, folder: Path) -> Path:
    """A root file system with a kernel and what the package says that it needs, and nothing more. It is kept."""
    needs = [choice.split()[0] for choice in host("dpkg-deb", "--field", package, "Depends").split(",")]
    packages = ",".join([*BASE_PACKAGES.split(), *needs])
    image = folder / f"base-{hashlib.sha256((packages + AGENT + AGENT_UNIT).encode()).hexdigest()[:12]}.img"
    if image.exists():
        return image
    root = folder / "root"
    shutil.rmtree(root, ignore_errors=True)
    release = host("sh", "-c", '. /etc/os-release; echo "$VERSION_CODENAME"').strip()
    sources = [
        path for name in ("sources.list", "sources.list.d/debian.sources") if (path := Path("/etc/apt", name)).exists()
    ]
    host("mmdebstrap", "--variant=apt", f"--include={packages}", release, root, *sources)
    (root / "usr/local/bin/agent").write_text(AGENT)
    (root / "usr/local/bin/agent").chmod(0o755)
    (root / "etc/systemd/system/agent.service").write_text(AGENT_UNIT)
    host("systemctl", f"--root={root}", "enable", "agent.service")
    (root / "etc/fstab").write_text("/dev/vda / ext4 defaults 0 0\n")
    (root / "boot/grub").mkdir(exist_ok=True)
    shutil.copy(root / "vmlinuz", image.with_suffix(".kernel"))
    shutil.copy(root / "initrd.img", image.with_suffix(".initrd"))
    host("mke2fs", "-q", "-F", "-t", "ext4", "-d", root, partial := image.with_suffix(".part"), "3G")
    shutil.rmtree(root)
    return partial.rename(image)


class Cable:
    """The far end of one NIC: a datagram is a frame."""

    def __init__(self, name: str, model: str, mac: str, folder: Path) -> None:
        self.mac = bytes.fromhex(mac.replace(":", ""))
        ours, self.theirs = folder / f"{name}.test", folder / f"{name}.qemu"
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(str(ours))
        self.arguments = [
            *(
                "-netdev",
                f"dgram,id={name},local.type=unix,local.path={self.theirs},remote.type=unix,remote.path={ours}",
            ),
            *("-device", f"{model},netdev={name},mac={mac},romfile="),
        ]

    def send(self, frame: bytes) -> None:
        self.socket.settimeout(PATIENCE)
        self.socket.sendto(frame, str(self.theirs))

    def receive(self, seconds: float) -> bytes | None:
        self.socket.settimeout(seconds)
        try:
            return self.socket.recv(65536)
        except TimeoutError:
            return None


class Machine:
    """One boot of a disk. `package` is the second disk, /dev/vdb."""

    def __init__(self, base: Path, disk: Path, package: Path, cables: list[Cable], kernel_arguments: str) -> None:
        agent = cables[0].theirs.with_name("agent")
        agent.unlink(missing_ok=True)
        listener = socket.create_server(str(agent), family=socket.AF_UNIX)
        command: list[str | Path] = [
            *shlex.split(
                "nice -n 19 qemu-system-x86_64 -accel tcg -machine q35 -cpu max,vendor=GenuineIntel -smp 1 -m 2G"
            ),
            *shlex.split("-nodefaults -display none -no-reboot -device intel-iommu,intremap=on"),
            # Time passes by instructions, so that a busy host sets off no timeout in the machine.
            *("-icount", "shift=2"),
            *("-kernel", base.with_suffix(".kernel"), "-initrd", base.with_suffix(".initrd")),
            *("-append", f"{kernel_arguments} console=ttyS0 panic=-1 mitigations=off cryptomgr.notests"),
            *(
                "-drive",
                f"file={disk},if=virtio,format=raw,cache=unsafe",
                "-drive",
                f"file={package},if=virtio,format=raw,readonly=on",
            ),
            *("-serial", f"file:{disk.with_name('console.log')}", "-serial", f"unix:{agent}"),
            *(argument for cable in cables for argument in cable.arguments),
        ]
        self.qemu = subprocess.Popen(command)
        listener.settimeout(60)
        with listener:
            connection = listener.accept()[0]
        connection.settimeout(PATIENCE)
        self.agent = connection.makefile("rw", errors="replace")
        self.began = time.monotonic()

    def __enter__(self) -> "Machine":
        return self

    def __exit__(self, *_: object) -> None:
        self.qemu.kill()
        self.qemu.wait()

    def answer(self) -> tuple[str, int]:
        lines = []
        while not (line := self.agent.readline()).startswith("ended "):
            if not line:
                raise AssertionError("the machine stopped: see console.log")
            print(f"    {line}", end="", flush=True)
            lines.append(line)
        return "".join(lines), int(line.split()[1])

    def run(self, command: str, status: int = 0) -> str:
        """The output of a shell command, which must end with `status`."""
        print(f"[{time.monotonic() - self.began:4.0f} s] # {command}", flush=True)
        self.agent.write(f"trap 'echo ended $?' EXIT; {command}\n")
        self.agent.flush()
        output, ended = self.answer()
        if ended != status:
            raise AssertionError(f"{command} ended with {ended}, not {status}")
        return output

    def shut_down(self) -> None:
        self.agent.write("systemctl poweroff\n")
        self.agent.flush()
        self.qemu.wait(PATIENCE)
