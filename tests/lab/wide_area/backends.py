"""A unicast back end in the test's own process. Use it inside `host.network_entered()`."""

import asyncio
import random
import time
from pathlib import Path

from dnssdd.core.timers import Timers
from dnssdd.core.verbs import Status
from dnssdd.unicast.backend import Unicast
from dnssdd.wire.names import from_text
from tests.lab.processes import until


class Watcher:
    def __init__(self, backend, name, record_type):
        self.answers = set()
        self.status = Status()
        self.watch = backend.watch(from_text(name), record_type, self._answer, self._status)

    def _answer(self, answer, present):
        (self.answers.add if present else self.answers.remove)(answer)

    def _status(self, status):
        self.status = status

    @property
    def data(self):
        return {answer.record.data for answer in self.answers}


class Rig:
    """Its clock runs in real time, and `skip` puts it forward."""

    def __init__(self, servers, zones=(), state_dir=None):
        self.outcomes = {}
        self._skipped = 0
        self._timers = Timers(lambda: time.monotonic() + self._skipped, lambda: None)
        self._ticker = asyncio.create_task(self._tick())
        self.backend = Unicast(self._timers, random.Random(0), state_dir, Path("/dev/null"))
        self.backend.configure(servers, zones)
        self.skip(3)  # Past the random wait after a start.

    async def _tick(self):
        while True:
            self._timers.run_due()
            await asyncio.sleep(0.001)

    def skip(self, seconds):
        self._skipped += seconds
        self._timers.run_due()

    async def find(self, name, record_type):
        """A watcher that has heard an answer or an outage."""
        watcher = Watcher(self.backend, name, record_type)
        await until(lambda: watcher.status != Status())
        return watcher

    def publish(self, group):
        outcomes = []
        publication = self.backend.publish(group, outcomes.append)
        self.outcomes[publication] = outcomes
        return publication

    async def hold(self, group):
        """The publication once it is established; raises its error."""
        publication = self.publish(group)
        if error := (await until(lambda: self.outcomes[publication]))[0]:
            raise error
        return publication

    async def idle(self):
        await until(lambda: not any(zone["pending"] for zone in self.backend.report()["zones"]))

    async def close(self):
        await self.backend.close()
        self._ticker.cancel()
