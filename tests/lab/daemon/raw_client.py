"""A client written from docs/protocol.md alone, which can also break its rules."""

import itertools
import mmap
import socket
import sys
from pathlib import Path

import msgpack

from tests.lab.processes import DEADLINE

_CONNECT = "import socket, sys; socket.socket(fileno=int(sys.argv[1])).connect(sys.argv[2])"


class RawClient:
    def __init__(self, host, path="/run/dnssdd/dnssdd.sock", uid=0, groups=(), hello=True):
        self.socket = socket.socket(socket.AF_UNIX)
        if uid:  # The kernel reports whoever calls connect.
            listed = f"--groups={','.join(map(str, groups))}" if groups else "--clear-groups"
            become = ["setpriv", f"--reuid={uid}", f"--regid={uid}", listed]
            fd = self.socket.fileno()
            host.run(*become, sys.executable, "-Sc", _CONNECT, fd, path, pass_fds=[fd])
        else:
            self.socket.connect(str(host.path(path)))
        self.socket.settimeout(DEADLINE)
        self._ids = itertools.count(1)
        self._unpacker = msgpack.Unpacker()
        self._passed_over = []
        if hello:
            self.call("hello", version=1)

    def close(self):
        self.socket.close()

    def __del__(self):
        self.close()

    def send(self, op, **fields):
        """Send a request, and return its id."""
        request = {"id": next(self._ids), "op": op} | fields
        self.socket.sendall(msgpack.packb(request))
        return request["id"]

    def receive(self):
        """The next message, or None once the daemon has hung up."""
        while (message := next(self._unpacker, None)) is None:
            if not (data := self.socket.recv(65536)):
                return None
            self._unpacker.feed(data)
        return message

    def next(self, request_id):
        """The next message about a request; for None, about the connection."""
        for message in self._passed_over:
            if message.get("id") == request_id:
                self._passed_over.remove(message)
                return message
        while (message := self.receive()) is not None:
            if message.get("id") == request_id:
                return message
            self._passed_over.append(message)
        raise AssertionError(f"the daemon hung up after {self._passed_over[-3:]}")

    def wait(self, request_id, event, **item):
        """Skip to an event whose item has these fields, and return the item."""
        while True:
            message = self.next(request_id)
            assert "error" not in message
            if message["event"] == event and item.items() <= message.get("item", {}).items():
                return message.get("item")

    def call(self, op, **fields):
        message = self.next(self.send(op, **fields))
        assert "result" in message, message
        return message["result"]

    def refusal(self, op, **fields):
        """The error of a request that must fail, as "code: message"."""
        return self.error(self.send(op, **fields))

    def error(self, request_id=None):
        return "{code}: {message}".format(**self.next(request_id)["error"])

    def register(self, name, type="http", port=80, **fields):
        """Register, wait until the name is held, and return the request's id."""
        request_id = self.send("register", name=name, type=type, port=port, **fields)
        self.wait(request_id, "registered")
        return request_id

    def events(self, request_id):
        """What has been said about a request and not yet taken."""
        self.call("hello", version=1)
        self.call("hello", version=1)
        events = [each for each in self._passed_over if each.get("id") == request_id]
        self._passed_over = [each for each in self._passed_over if each not in events]
        return events


def resident_bytes(process):
    """The memory of the program that a lab's Process runs."""

    return int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]) * mmap.PAGESIZE
