"""Times the browser in a crowd. As root: python -m tests.lab.ui.measure [ROWS, 100 or more]

Each figure runs from writing a key to a pseudo-terminal until its effect has been drawn there.
"""

import os
import pty
import select
import statistics
import sys
import time

from tests.lab.harness import Lab
from tests.lab.peers import start_dnssdd

CROWD = """
import asyncio, itertools, sys, dnssd_client

async def main():
    async with dnssd_client.connect() as dnssd:
        def register(name, number):
            return dnssd.register(name, f"_kind{number % 20}._tcp", 80, interfaces="lo")

        await asyncio.gather(*(register(f"Device {n}", n) for n in range(int(sys.argv[1]))))
        print("ready")
        await asyncio.to_thread(sys.stdin.readline)
        for number in itertools.count():
            async with register(f"Visitor {number}", number):
                await asyncio.sleep(0.15)

asyncio.run(main())
"""


class Terminal:
    def __init__(self, host):
        self.ours, theirs = pty.openpty()
        streams = dict.fromkeys(["stdin", "stdout", "stderr"], theirs)
        environment = {"TERM": "xterm-256color", "COLUMNS": 120, "LINES": 40}
        host.start("dnssd", "ui", env=environment, **streams)

    def time(self, keys, expected):
        """Milliseconds until `expected` is drawn."""
        started, drawn = time.perf_counter(), b""
        os.write(self.ours, keys.encode())
        while expected.encode() not in drawn:
            assert select.select([self.ours], [], [], 60)[0], f"{expected!r} never came"
            drawn += os.read(self.ours, 1 << 16)
        elapsed = time.perf_counter() - started
        while select.select([self.ours], [], [], 0.03)[0]:
            os.read(self.ours, 1 << 16)
        return 1000 * elapsed


def report(what, times):
    print(f"{what}: median {statistics.median(times):.0f} ms, worst {max(times):.0f} ms")


def exercise(terminal, rows, when):
    paging, typing = [], []
    for _ in range(20):
        paging.append(terminal.time("\x1b[H", "Device 1 "))
        paging.append(terminal.time("\x1b[F", f"Device {rows - 2} "))
    for _ in range(20):
        typing.append(terminal.time("z", "Nothing here matches"))
        typing.append(terminal.time("\x7f", "Device 1 "))
    report(f"Home or End, {when}", paging)
    report(f"a key of the filter, {when}", typing)


def main(rows=5000):
    with Lab() as lab:
        host = lab.host("alpha")
        start_dnssdd(host)
        crowd = host.python(CROWD, rows)
        crowd.wait_line("ready", timeout=300)
        terminal = Terminal(host)
        print(f"start to {rows:,} rows: {terminal.time('', f'{rows:,} services'):.0f} ms")
        terminal.time("\x1b[F", f"Device {rows - 2} ")
        exercise(terminal, rows, "at rest")
        crowd.send("churn")
        terminal.time("\x1b[F", f"Device {rows - 2} ")
        exercise(terminal, rows, "while rows come and go")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
