"""Notices that the machine has been asleep."""

import asyncio
import ctypes
import logging
import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Final

from dnssdd.network.loop import boot_time

log = logging.getLogger(__name__)

_SHORTEST_SUSPEND: Final = 0.5
_TFD_TIMER_ABSTIME: Final = 1
_TFD_TIMER_CANCEL_ON_SET: Final = 2


def time_asleep() -> float:
    return boot_time() - time.monotonic()


def open_clock_steps() -> int:
    """A descriptor that is readable whenever the wall clock has jumped, as it does on resume."""
    libc = ctypes.CDLL(None, use_errno=True)
    descriptor: int = libc.timerfd_create(time.CLOCK_REALTIME, os.O_NONBLOCK | os.O_CLOEXEC)
    if descriptor < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    end_of_time = 2 ** (8 * ctypes.sizeof(ctypes.c_long) - 1) - 1
    once_at_the_end = (ctypes.c_long * 4)(0, 0, end_of_time, 0)
    flags = _TFD_TIMER_ABSTIME | _TFD_TIMER_CANCEL_ON_SET
    if libc.timerfd_settime(descriptor, flags, once_at_the_end, None) < 0:
        os.close(descriptor)
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return descriptor


class ResumeWatch:
    """Calls back after a suspend, without polling."""

    def __init__(self, loop: asyncio.AbstractEventLoop, on_resume: Callable[[], None]) -> None:
        self._loop = loop
        self._on_resume = on_resume
        self._asleep = time_asleep()
        self._descriptor = open_clock_steps()
        loop.add_reader(self._descriptor, self._clock_stepped)

    def close(self) -> None:
        self._loop.remove_reader(self._descriptor)
        os.close(self._descriptor)

    def _clock_stepped(self) -> None:
        with suppress(OSError):  # The step is reported as ECANCELED, and the timer stays set.
            os.read(self._descriptor, 8)
        before, self._asleep = self._asleep, time_asleep()
        if self._asleep - before >= _SHORTEST_SUSPEND:
            log.info("resumed after %.0f s asleep", self._asleep - before)
            self._on_resume()
