"""News of changes in directories, from inotify(7). The standard library has no binding for it."""

import asyncio
import contextlib
import ctypes
import os
from collections.abc import Callable, Iterable
from pathlib import Path

# IN_MODIFY, IN_ATTRIB, IN_CLOSE_WRITE; IN_MOVED_FROM up to IN_MOVE_SELF.
_CHANGES = 0x00E | 0xFC0
_libc = ctypes.CDLL(None, use_errno=True)


def _checked(result: int) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


class DirectoryWatch:
    """Says only that something has changed. Its methods raise `OSError`."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self._on_change = on_change
        self._descriptor = _checked(_libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC))
        self._watches: set[int] = set()
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._descriptor, self._read)

    def follow(self, directories: Iterable[Path]) -> None:
        """Watch just these; for one that is missing, the directory in which it would appear."""
        before, self._watches = self._watches, set()
        for directory in directories:
            for place in (directory, *directory.parents):
                with contextlib.suppress(FileNotFoundError, NotADirectoryError, PermissionError):
                    watch = _libc.inotify_add_watch(self._descriptor, bytes(place), _CHANGES)
                    self._watches.add(_checked(watch))
                    break
        for watch in before - self._watches:
            _libc.inotify_rm_watch(self._descriptor, watch)

    def close(self) -> None:
        self._loop.remove_reader(self._descriptor)
        os.close(self._descriptor)

    def _read(self) -> None:
        with contextlib.suppress(BlockingIOError):
            os.read(self._descriptor, 65536)
        self._on_change()
