"""A client of lsrd's management socket."""

from __future__ import annotations

import json
import socket
from pathlib import Path
from typing import Any


class RefusedError(Exception):
    """The router answered a call with an error."""


def request(method: str, **params: object) -> bytes:
    return json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}).encode() + b"\n"


class Client:
    def __init__(self, path: Path) -> None:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(120)
            connection.connect(str(path))
            self.stream = connection.makefile("rwb")

    def call(self, method: str, **params: object) -> Any:
        return self.exchange(request(method, **params))

    def exchange(self, line: bytes) -> Any:
        """Makes a call that is already encoded."""
        self.stream.write(line)
        self.stream.flush()
        answer = json.loads(self.stream.readline())
        if "error" in answer:
            raise RefusedError(answer["error"]["message"])
        return answer["result"]
