"""The system's host name, and news of its changes."""

import contextlib
import logging
import os
import socket
from collections.abc import Callable, Iterator

from dnssd_client.errors import InvalidArgument
from dnssd_client.names import MAX_LABEL_BYTES, instance_label
from dnssdd.inotify import following_proc_file

log = logging.getLogger(__name__)

FALLBACK = b"linux"  # For a system whose name would mean nothing to its neighbours.
_PLACEHOLDERS = (b"", b"localhost", b"(none)")
_SYSCTL = "/proc/sys/kernel/hostname"


def system_host_label() -> bytes:
    first = os.fsencode(socket.gethostname()).split(b".")[0][:MAX_LABEL_BYTES]
    try:
        return FALLBACK if first.lower() in _PLACEHOLDERS else instance_label(first)
    except InvalidArgument:
        return FALLBACK


@contextlib.contextmanager
def following_host_name(on_change: Callable[[], None]) -> Iterator[None]:
    """Also calls back when the name changes in another namespace, such as a container's."""
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(following_proc_file(_SYSCTL, on_change))
        except OSError as error:
            log.warning("a new host name will need a reload: %s: %s", _SYSCTL, error.strerror)
        yield
