"""The scenarios as a stateless profile for TRex's own console.

start -f lsr_profile.py -p 0 -m 10% -t --scenario swap --size imix --router-mac 02:00:00:00:00:01
"""

import argparse
import sys
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parent))

from lsr_trex.generator import streams
from lsr_trex.scenarios import SCENARIOS, Load, frame_size


class Profile:
    def get_streams(self, tunables: list[str], **_: object) -> list[Any]:
        parser = argparse.ArgumentParser(description=__doc__)
        parser.add_argument("--scenario", choices=SCENARIOS, default="swap")
        parser.add_argument("--size", type=frame_size, default="64")
        parser.add_argument("--labels", type=int, default=1000)
        parser.add_argument("--router-mac", required=True)
        options = parser.parse_args(tunables)
        load = Load(SCENARIOS[options.scenario], options.size, options.labels)
        return streams(load, options.router_mac, packets_per_second=1000)


def register() -> Profile:
    return Profile()
