"""What all discovery operations share."""

import logging
from collections.abc import Callable
from random import Random
from typing import Protocol

from dnssdd.core.timers import Alarm, Timers
from dnssdd.core.verbs import Backend
from dnssdd.wire.names import Name, is_link_local

log = logging.getLogger(__name__)


class NameMemory(Protocol):
    """Names won by renaming, by the full name that was asked for (RFC 6763 Appendix D)."""

    def recall(self, wanted: str) -> str | None: ...

    def remember(self, wanted: str, label: str) -> None: ...

    def forget(self, wanted: str) -> None: ...


class Context:
    def __init__(
        self, timers: Timers, multicast: Backend, unicast: Backend, memory: NameMemory, rng: Random
    ) -> None:
        self.timers = timers
        self.multicast = multicast
        self.unicast = unicast
        self.memory = memory
        self.rng = rng
        self.names_in_use: set[Name] = set()  # Case-folded, by this daemon's claims.
        self._deferred: dict[Callable[[], None], None] = {}
        self._alarm = Alarm(timers, self._run_deferred)

    def backend_for(self, name: Name, learnt_from: Backend | None = None) -> Backend:
        """A name heard by multicast stays there: the link must not steer our unicast queries."""
        if learnt_from is self.multicast or is_link_local(name):
            return self.multicast
        return self.unicast

    def defer(self, callback: Callable[[], None]) -> None:
        """Call it once after the changes at hand, so that they are reported as one."""
        self._deferred[callback] = None
        self._alarm.ring_soon()

    def _run_deferred(self) -> None:
        callbacks, self._deferred = self._deferred, {}
        for callback in callbacks:
            try:
                callback()
            except Exception:
                log.exception("an operation failed")
