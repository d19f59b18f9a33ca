"""The router under test, through its management socket."""

import json
import socket
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from .scenarios import Json

METHODS = {"neighbors": "neighbor", "ilm": "ilm", "routes": "route"}


class SetupError(Exception):
    """The test cannot run as it was asked to."""


@dataclass(frozen=True)
class Counters:
    received: int
    sent: int
    drops: Counter[str]


class Router:
    def __init__(self, path: str) -> None:
        self.path = path

    def call(self, method: str, params: Json | None = None) -> Any:
        request = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params or {}}
        try:
            with socket.socket(socket.AF_UNIX) as connection:
                connection.settimeout(120)
                connection.connect(self.path)
                connection.sendall(json.dumps(request).encode() + b"\n")
                answer = json.loads(connection.makefile().readline())
        except (OSError, ValueError) as cause:
            raise SetupError(f"no answer from the router at {self.path}: {cause}") from cause
        if "error" in answer:
            raise SetupError(f"the router refused {method}: {answer['error']['message']}")
        return answer["result"]

    def interface(self, name: str) -> Json:
        found: list[Json] = self.call("interface.list", {"name": name})["entries"]
        if not found:
            raise SetupError(f"the router has no interface {name}: name the two with --interfaces")
        if found[0]["state"] != "up":
            raise SetupError(f"the link of {name} is down")
        return found[0]

    @contextmanager
    def programmed(self, tables: Json) -> Iterator[None]:
        """Adds entries for a while. It replaces none of the operator's, and takes away only its own."""
        missing = {}
        for table, entries in tables.items():
            if self.commit("set", {table: entries}, dry_run=True)["added"] == len(entries):
                missing[table] = entries
            elif any(self.commit("set", {table: entries}, dry_run=True)[count] for count in ("added", "changed")):
                raise SetupError(f"the router has {table} entries where the test needs its own: start it without them")
        self.commit("set", missing)
        try:
            yield
        finally:
            self.commit("delete", missing)

    def commit(self, verb: str, tables: Json, *, dry_run: bool = False) -> Any:
        changes = [
            {"method": f"{METHODS[table]}.{verb}", "params": {"entries": rows}} for table, rows in tables.items()
        ]
        return self.call("commit", {"changes": changes, "dry_run": dry_run})

    def counters(self, ingress: str, egress: str) -> Counters:
        stats = self.call("stats.get")
        drops = Counter(stats["drops"]) + Counter(nic_missed=sum(port["rx_missed"] for port in stats["ports"].values()))
        return Counters(stats["interfaces"][ingress]["rx_packets"], stats["interfaces"][egress]["tx_packets"], drops)
