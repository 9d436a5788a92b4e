"""The watch verb: one cached lookup for each name and type, asked again when its TTL runs out."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from typing import Final, NamedTuple

from dnssd_client.errors import Unreachable
from dnssdd.core.answers import Answer
from dnssdd.core.timers import NEVER, Alarm, Timers
from dnssdd.core.verbs import OnAnswer, OnStatus, Status
from dnssdd.wire.names import Name, to_labels
from dnssdd.wire.records import Identity, Record

log = logging.getLogger(__name__)

MIN_INTERVAL: Final = 5.0  # Between two queries for the same thing, whatever the TTL.
MAX_INTERVAL: Final = 3600.0
MAX_BACKOFF: Final = 60.0
MAX_UNWATCHED_BYTES: Final = 16 * 2**20  # Some 3,000 resolved services.
_OVERHEAD_BYTES: Final = 600  # Roughly what Python needs for a lookup or an answer.


class Reply(NamedTuple):
    """What the DNS says about a name and type. Without records: that there are none."""

    records: list[Record]
    ttl: int
    validated: bool = False
    additionals: Sequence[list[Record]] = ()  # Whole sets that will probably be wanted next.
    soa: Record | None = None  # Of the zone that gave a negative answer.


Resolve = Callable[[Name, int], Awaitable[Reply]]


class Watch:
    __slots__ = ("lookup", "on_answer", "on_status")

    def __init__(self, lookup: "_Lookup | None", on_answer: OnAnswer, on_status: OnStatus) -> None:
        self.lookup = lookup
        self.on_answer = on_answer
        self.on_status = on_status

    def cancel(self) -> None:
        lookup, self.lookup = self.lookup, None
        if lookup is not None:
            lookup.leave(self)

    def report(self, changes: list[tuple[Answer, bool]], status: Status | None) -> None:
        for answer, present in changes:
            if self.lookup is not None:
                self.on_answer(answer, present)
        if self.lookup is not None and status is not None:
            self.on_status(status)


class Lookups:
    """All lookups. Those that nobody watches stay until they expire or their room is needed."""

    def __init__(self, timers: Timers, resolve: Resolve) -> None:
        self.timers = timers
        self.resolve = resolve
        self._all: dict[tuple[Name, int], _Lookup] = {}
        self._unwatched: dict[_Lookup, int] = {}  # With their sizes, oldest first.
        self._unwatched_bytes = 0

    @property
    def watched(self) -> int:
        return len(self._all) - len(self._unwatched)

    def count_records(self) -> int:
        return sum(len(lookup.answers) for lookup in self._all.values())

    def watch(
        self, name: Name, record_type: int, on_answer: OnAnswer, on_status: OnStatus
    ) -> Watch:
        lookup = self._find_or_add(name, record_type)
        self._unwatched_bytes -= self._unwatched.pop(lookup, 0)
        return lookup.join(on_answer, on_status)

    def known(self, name: Name, record_type: int) -> list[Answer]:
        lookup = self._all.get((name.lower(), record_type))
        return [] if lookup is None else list(lookup.answers.values())

    def doubt(self, name: Name, record_type: int) -> None:
        if lookup := self._all.get((name.lower(), record_type)):
            lookup.doubt()

    def doubt_all(self, new_servers: bool) -> None:
        """For when the servers, or the ways to them, have changed."""
        for lookup in list(self._all.values()):
            lookup.doubt(at_once=new_servers)

    def close(self) -> None:
        for lookup in list(self._all.values()):
            self.drop(lookup)

    def learn(self, rrset: list[Record]) -> None:
        """Take a set from an additional section, unless better is known (RFC 2181 §5.4.1)."""
        lookup = self._find_or_add(rrset[0].name, rrset[0].type)
        if not any(answer.validated for answer in lookup.answers.values()):
            lookup.accept(Reply(rrset, rrset[0].ttl))
        if not lookup.watches:
            self.shelve(lookup)

    def shelve(self, lookup: "_Lookup") -> None:
        records = [answer.record for answer in lookup.answers.values()]
        size = _OVERHEAD_BYTES + sum(_OVERHEAD_BYTES + len(record.data) for record in records)
        self._unwatched_bytes += size - self._unwatched.pop(lookup, 0)
        self._unwatched[lookup] = size
        while self._unwatched_bytes > MAX_UNWATCHED_BYTES:
            self.drop(next(iter(self._unwatched)))

    def drop(self, lookup: "_Lookup") -> None:
        lookup.stop()
        self._all.pop((lookup.name.lower(), lookup.type), None)
        self._unwatched_bytes -= self._unwatched.pop(lookup, 0)

    def _find_or_add(self, name: Name, record_type: int) -> "_Lookup":
        key = (name.lower(), record_type)
        if key not in self._all:
            self._all[key] = _Lookup(self, name, record_type)
        return self._all[key]


def _is_enumeration(name: Name) -> bool:
    """RFC 6763 §11. Every browse without a domain asks these, and nobody waits for them."""
    labels = to_labels(name.lower())
    return labels[1:3] == (b"_dns-sd", b"_udp") and labels[0] != b"_services"


class _Lookup:
    def __init__(self, lookups: Lookups, name: Name, record_type: int) -> None:
        self.name = name
        self.type = record_type
        self.answers: dict[Identity, Answer] = {}
        self.watches: dict[Watch, None] = {}
        self._lookups = lookups
        self._status = Status()
        self._alarm = Alarm(lookups.timers, self._expire)
        self._task: asyncio.Task[None] | None = None
        self._asked = -NEVER
        self._doubted = False  # Since the query that is under way was sent.
        self._backoff = MIN_INTERVAL
        self._fresh_until = -NEVER

    def join(self, on_answer: OnAnswer, on_status: OnStatus) -> Watch:
        watch = Watch(self, on_answer, on_status)
        self.watches[watch] = None
        if self._task is None:
            unknown = self._status.outage or not self._status.settled
            self._alarm.ring_by(self._asked + MIN_INTERVAL if unknown else self._fresh_until)
        known = [(answer, True) for answer in self.answers.values()]
        watch.report(known, None if self._status == Status() else self._status)
        return watch

    def leave(self, watch: Watch) -> None:
        del self.watches[watch]
        if self.watches:
            return
        if self._task or self._doubted or self._status.outage or not self._status.settled:
            self._lookups.drop(self)  # What it holds is out of date.
        else:
            self._alarm.ring_by(self._fresh_until)
            self._lookups.shelve(self)

    def doubt(self, at_once: bool = False) -> None:
        if not self.watches:
            self._lookups.drop(self)
            return
        if at_once:
            self._asked = -NEVER
            if self._task is not None:
                self._task.cancel()
                self._task = None
        self._doubted = True
        self._backoff = MIN_INTERVAL
        if self._task is None:
            self._alarm.ring_by(self._asked + MIN_INTERVAL)

    def stop(self) -> None:
        self._alarm.cancel()
        if self._task is not None:
            self._task.cancel()
        for watch in self.watches:
            watch.lookup = None

    def accept(self, reply: Reply) -> None:
        now = self._lookups.timers.now()
        lifetime = min(max(reply.ttl, MIN_INTERVAL), MAX_INTERVAL)
        self._fresh_until = now + lifetime
        if reply.records or reply.soa or not _is_enumeration(self.name):
            self._backoff = MIN_INTERVAL
            self._wait(lifetime)
        else:  # A home router's "no", which comes without a TTL and is unlikely to change.
            self._backoff = max(self._backoff, lifetime)
            self._back_off()
        old, self.answers = self.answers, {}
        changes = []
        for record in reply.records:
            known = old.pop(record.identity(), None)
            answer = self.answers[record.identity()] = known or Answer(record, None, now)
            if known is None or known.validated != reply.validated:
                changes.append((answer, True))
            answer.record, answer.heard, answer.validated = record, now, reply.validated
        changes += [(answer, False) for answer in old.values()]
        self._report(changes, Status(settled=True, absent=not reply.records))

    def _expire(self) -> None:
        if not self.watches:
            self._lookups.drop(self)
        elif self._task is None:
            self._asked = self._lookups.timers.now()
            self._doubted = False
            self._task = asyncio.create_task(self._ask())

    async def _ask(self) -> None:
        try:
            reply = await self._lookups.resolve(self.name, self.type)
        except Unreachable as error:
            self._fail(str(error))
        except Exception:
            log.exception("a unicast query failed")
            self._fail("the query failed; the daemon's log has the details")
        else:
            for rrset in reply.additionals:
                self._lookups.learn(rrset)
            self._task = None
            if self.watches:  # They may have left on hearing of the additional records.
                self.accept(reply)

    def _fail(self, cause: str) -> None:
        self._task = None
        self._back_off()
        self._report([], self._status._replace(outage=cause))

    def _back_off(self) -> None:
        self._wait(self._backoff)
        longest = MAX_INTERVAL if _is_enumeration(self.name) else MAX_BACKOFF
        self._backoff = min(2 * self._backoff, longest)

    def _wait(self, delay: float) -> None:
        now = self._lookups.timers.now()
        self._alarm.set(self._asked + MIN_INTERVAL if self._doubted else now + delay)

    def _report(self, changes: list[tuple[Answer, bool]], status: Status) -> None:
        news, self._status = None if status == self._status else status, status
        for watch in list(self.watches):
            try:
                watch.report(changes, news)
            except Exception:
                log.exception("a watcher failed")
