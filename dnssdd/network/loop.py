"""Drives the daemon's timers from the event loop, on a clock that counts time asleep."""

import asyncio
import time
from typing import Final

from dnssdd.core.timers import NEVER, Timers

# uvloop counts in milliseconds. A timer that rang early would cost a second wake-up.
_LOOP_RESOLUTION: Final = 0.001


def boot_time() -> float:
    return time.clock_gettime(time.CLOCK_BOOTTIME)


class LoopTimers:
    """Runs `timers` with a single timer of the running loop."""

    def __init__(self) -> None:
        self.loop = asyncio.get_running_loop()
        self.timers = Timers(boot_time, self._arm)
        self._handle: asyncio.Handle | None = None
        self._armed_for = NEVER
        self._held = False

    def hold(self) -> None:
        """Leave the loop's timer alone until `run_due`, which the caller is about to call."""
        self._held = True

    def run_due(self) -> None:
        self.timers.run_due()
        self._held = False
        self._arm()

    def reset(self) -> None:
        """Run what is due, and time the rest anew: the loop's clock stops during a suspend."""
        self._disarm()
        self.run_due()

    def close(self) -> None:
        self._disarm()
        self._armed_for = -NEVER  # No deadline is earlier, so it is never armed again.

    def _arm(self) -> None:
        if self._held:
            return
        deadline = self.timers.next_deadline()
        if deadline >= self._armed_for:
            return
        self._disarm()
        self._armed_for = deadline
        delay = deadline - boot_time()
        if delay > 0:
            self._handle = self.loop.call_later(delay + _LOOP_RESOLUTION, self.reset)
        else:
            self._handle = self.loop.call_soon(self.reset)

    def _disarm(self) -> None:
        if self._handle is not None:
            self._handle.cancel()
            self._handle = None
        self._armed_for = NEVER
