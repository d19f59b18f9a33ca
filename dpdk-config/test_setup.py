"""lsr-setup on a made-up /sys. `make test-vm` runs it on a real kernel."""

import contextlib
import io
import json
import tempfile
import unittest
from pathlib import Path

from lsr_setup import plan
from lsr_setup.cli import main
from lsr_setup.host import Host

MANAGEMENT, WEST, EAST, MELLANOX = "0000:01:00.0", "0000:3b:00.0", "0000:3b:00.1", "0000:5e:00.0"


class MadeUpHost(Host):
    def __init__(self, root):
        super().__init__(root)
        self.routes = {"-4": [{"dst": "default", "dev": "eno1"}], "-6": []}
        self.commands = []
        self.put("proc/cpuinfo", "vendor_id: GenuineIntel")
        self.put("proc/cmdline", "ro quiet")
        self.put("etc/group", "root:x:0:")
        self.put("usr/sbin/update-grub", "")
        self.put("sys/devices/system/cpu/online", "0-7")
        self.put("sys/devices/system/node/has_memory", "0-1")
        for node, pages in enumerate((0, 10)):
            self.put(f"sys/devices/system/node/node{node}/meminfo", f"Node {node} MemTotal: 8388608 kB")
            self.put(self.hugepages_file(node), f"{pages}\n")
        nics = {MANAGEMENT: "eno1 igb", WEST: "ens1f0 i40e", EAST: "ens1f1 i40e", MELLANOX: "ens2 mlx5_core"}
        for address, nic in nics.items():
            name, driver = nic.split()
            self.put(self.pci / address / "class", "0x020000\n")
            self.put(self.pci / address / "net" / name / "mtu", "1500")
            (self.pci / address / "driver").symlink_to(f"../../drivers/{driver}")

    def put(self, path, text):
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        (self.root / path).write_text(text)

    def group(self, number, *addresses):
        for address in addresses:
            self.put(f"sys/kernel/iommu_groups/{number}/devices/{address}", "")
            (self.pci / address / "iommu_group").symlink_to(self.root / f"sys/kernel/iommu_groups/{number}")

    def run(self, *command):
        if command[0] == "ip":
            return json.dumps(self.routes[command[2]])
        self.commands.append(command)
        return ""

    def files(self):
        return {path: path.read_text() for path in self.root.rglob("*") if path.is_file()}


class SetupTest(unittest.TestCase):
    def setUp(self):
        root = tempfile.TemporaryDirectory()
        self.addCleanup(root.cleanup)
        self.host = MadeUpHost(Path(root.name))

    def setup(self, arguments, status=0):
        with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(out):
            self.assertEqual(main(arguments.split(), self.host), status, out.getvalue())
        return out.getvalue()

    def test_a_dry_run_shows_everything_and_changes_nothing(self):
        self.host.group(7, WEST)
        before = self.host.files()
        shown = self.setup("apply -n ens1f0 5e:00.0 --isolate 2-5")
        self.assertIn(f"move {WEST} (ens1f0) from i40e to vfio-pci", shown)
        self.assertIn("node 1 from 10 to 522", shown)
        self.assertIn("intel_iommu=on iommu=pt isolcpus=managed_irq,domain,2-5 nohz_full=2-5", shown)
        self.assertNotIn(MELLANOX, shown)
        self.assertEqual((self.host.files(), self.host.commands), (before, []))

    def test_applying_twice_and_undoing_leaves_the_host_as_it_was(self):
        before = self.host.files()
        self.assertIn("Reboot for intel_iommu=on", self.setup("apply -y ens1f0 ens1f1"))
        self.assertIn("Nothing needs to change", self.setup("apply -y ens1f0 ens1f1"))
        self.setup("apply -y ens1f0 --hugepages 2048")
        self.assertEqual(self.host.hugepages_file(1).read_text(), "1034\n")
        self.setup("undo -y")
        self.assertEqual(self.host.files(), before)
        self.assertEqual(self.host.commands, [("update-grub",)] * 2)

    def test_the_default_route_is_never_taken(self):
        self.assertIn("eno1 (0000:01:00.0) carries the default route", self.setup("apply -y eno1", status=1))
        self.host.routes["-6"] = [{"dst": "default", "nexthops": [{"dev": "vlan7"}]}]
        self.host.put("sys/class/net/vlan7/lower_bond0", "")
        self.host.put("sys/class/net/bond0/lower_ens1f1", "")
        self.assertIn("carries the default route", self.setup(f"apply -y {EAST}", status=1))
        self.assertFalse((self.host.root / plan.RECORD).exists())

    def test_an_iommu_group_goes_whole_or_not_at_all(self):
        self.host.group(7, WEST, EAST)
        self.assertIn(f"shares IOMMU group 7 with {EAST}", self.setup("apply -n ens1f0", status=1))
        self.setup("apply -n ens1f0 ens1f1")

    def test_what_cannot_work_is_refused(self):
        for arguments in (
            "eth9",
            "ens2 --hugepages 8000",
            "ens2 --hugepages 0",
            "ens2 --isolate 0-3",
            "ens2 --isolate 8",
            "ens2 --isolate 5-2",
            'ens2 --isolate 2"x',
        ):
            self.assertIn("lsr-setup: ", self.setup(f"apply -y {arguments}", status=1))
        self.assertFalse((self.host.root / plan.RECORD).exists())

    def test_each_nic_is_shown_with_its_profile(self):
        shown = self.setup("show")
        self.assertIn("eno1, igb, NUMA node 0, carries the default route", shown)
        self.assertEqual(shown.count("not measured"), 3)
