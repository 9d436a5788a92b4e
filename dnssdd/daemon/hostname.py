"""The system's host name, and news of its changes."""

import asyncio
import contextlib
import logging
import os
import select
import socket
from collections.abc import Callable, Iterator

from dnssd_client.errors import InvalidArgument
from dnssd_client.names import instance_label

log = logging.getLogger(__name__)

FALLBACK = b"linux"  # For a system whose name would mean nothing to its neighbours.
_PLACEHOLDERS = (b"", b"localhost", b"(none)")
_SYSCTL = "/proc/sys/kernel/hostname"


def system_host_label() -> bytes:
    first = os.fsencode(socket.gethostname()).split(b".")[0][:63]
    try:
        return FALLBACK if first.lower() in _PLACEHOLDERS else instance_label(first)
    except InvalidArgument:
        return FALLBACK


@contextlib.contextmanager
def following_host_name(on_change: Callable[[], None]) -> Iterator[None]:
    """Also calls back when the name changes in another namespace, such as a container's."""

    # The file always counts as readable, and a change is an exceptional condition, which asyncio
    # cannot wait for. An epoll object that waits for only that turns it into plain readability.
    def changed() -> None:
        poller.poll(0)
        on_change()

    loop = asyncio.get_running_loop()
    with contextlib.ExitStack() as stack:
        poller = stack.enter_context(select.epoll())
        try:
            descriptor = os.open(_SYSCTL, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            poller.register(descriptor, select.EPOLLPRI)
        except OSError as error:
            log.warning("a new host name will need a reload: %s: %s", _SYSCTL, error.strerror)
        else:
            loop.add_reader(poller.fileno(), changed)
            stack.callback(loop.remove_reader, poller.fileno())
        yield
