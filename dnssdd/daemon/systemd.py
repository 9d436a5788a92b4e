"""The service manager's two protocols: sd_listen_fds(3) and sd_notify(3)."""

import asyncio
import contextlib
import os
import socket
import time

_FIRST_DESCRIPTOR = 3


def inherited_sockets() -> dict[str, list[socket.socket]]:
    """The sockets from socket activation, by name."""
    pid, count, names = (os.environ.pop(f"LISTEN_{key}", "") for key in ("PID", "FDS", "FDNAMES"))
    sockets: dict[str, list[socket.socket]] = {}
    if pid == str(os.getpid()) and count.isdecimal():
        listed = dict(enumerate(names.split(":")))
        for index in range(int(count)):
            try:
                inherited = socket.socket(fileno=_FIRST_DESCRIPTOR + index)
            except OSError as error:
                cause = f"descriptor {_FIRST_DESCRIPTOR + index}: {error.strerror}"
                raise OSError(f"cannot use the sockets in LISTEN_FDS: {cause}") from None
            inherited.set_inheritable(False)
            sockets.setdefault(listed.get(index) or "unknown", []).append(inherited)
    return sockets


def notify(*assignments: str) -> None:
    """Tell the service manager, if there is one."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if address.startswith(("/", "@")):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as out:
            out.settimeout(1)
            message = "\n".join(assignments).encode(errors="replace")
            out.sendto(message, "\0" + address[1:] if address[0] == "@" else address)


def notify_reloading() -> None:
    notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")


async def feed_watchdog() -> None:
    """Show that the event loop turns, for as long as the service manager wants to know."""
    period = os.environ.get("WATCHDOG_USEC", "")
    ours = os.environ.get("WATCHDOG_PID") in (None, str(os.getpid()))
    while ours and period.isdecimal() and int(period):
        notify("WATCHDOG=1")
        await asyncio.sleep(int(period) / 1e6 / 3)
