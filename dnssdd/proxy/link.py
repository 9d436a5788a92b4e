"""Finds records on the link: from the cache if possible, else by multicast at a bounded rate."""

import asyncio
from collections.abc import Iterable
from typing import Final

from dnssd_client.errors import LimitExceeded
from dnssd_client.requests import THIS_HOST, Interfaces
from dnssdd.core.answers import Answer
from dnssdd.core.timers import Alarm, Timers
from dnssdd.core.verbs import Backend, Cancellable, Status
from dnssdd.wire import names
from dnssdd.wire.names import Name
from dnssdd.wire.records import AAAA, ANY, PTR, A, Record

PATIENCE: Final = 6.0  # RFC 8766 §5.6: time for three queries.
LINGER: Final = 60.0  # A list that clients keep asking for is kept current in between.
_SHORT_PATIENCE: Final = 1.0
_QUERIES_PER_QUESTION: Final = 3
_BURST: Final = 8  # Questions that need not wait for each other.
_MAX_DELAY: Final = 3.0  # Any longer in the queue, and the client's resolver has given up.
_MAX_QUESTIONS: Final = 1024
_OTHER_FAMILY: Final = {A: AAAA, AAAA: A}


class LinkView:
    def __init__(
        self, timers: Timers, multicast: Backend, interfaces: Interfaces, query_rate: int
    ) -> None:
        self.timers = timers
        self.multicast = multicast
        self.interfaces = interfaces
        self.questions: dict[tuple[Name, int], _Question] = {}
        self._spacing = _QUERIES_PER_QUESTION / query_rate
        self._next_turn = 0.0

    def known(self, name: Name, record_type: int) -> list[Record]:
        """What the cache holds. A watch that ends at once sends nothing."""
        return self._peek(name, record_type)[0] if names.is_link_local(name) else []

    async def find(self, name: Name, record_type: int) -> list[Record]:
        """Raises `LimitExceeded` if that would take too many multicast queries (§9.3)."""
        key = (name.lower(), record_type)
        if key not in self.questions:
            records, absent = self._peek(name, record_type)
            # One member of a list, overheard or our own, says nothing about the others.
            if absent or (records and record_type not in (PTR, ANY)):
                return records
            start = self._take_turn()
            if start is None and records:
                return records
            if start is None:
                raise LimitExceeded("too many multicast queries")
            # A host gives both families at once (RFC 6762 §6.2), though not all say so with NSEC.
            hopeless = record_type in _OTHER_FAMILY and self.known(name, _OTHER_FAMILY[record_type])
            patience = _SHORT_PATIENCE if hopeless else PATIENCE
            self.questions[key] = _Question(self, name, record_type, start, patience)
        return await self.questions[key].result()

    def doubt(self, name: Name, record_type: int, data: bytes) -> None:
        known = any(record.value == data.lower() for record in self.known(name, record_type))
        if known and self._take_turn() is not None:
            self.multicast.reconfirm(name, record_type, data, self.interfaces)

    def close(self) -> None:
        for question in list(self.questions.values()):
            question.end()

    def _take_turn(self) -> float | None:
        """When a new question may be asked, if that is soon enough."""
        now = self.timers.now()
        turn = max(self._next_turn, now - _BURST * self._spacing)
        if turn > now + _MAX_DELAY or len(self.questions) >= _MAX_QUESTIONS:
            return None
        self._next_turn = turn + self._spacing
        return turn

    def _peek(self, name: Name, record_type: int) -> tuple[list[Record], bool]:
        answers: list[Answer] = []
        statuses = [Status()]
        self.multicast.watch(
            name,
            record_type,
            lambda answer, _: answers.append(answer),
            statuses.append,
            self.interfaces,
        ).cancel()
        return _merged(name, answers), statuses[-1].absent


class _Question:
    """One multicast watch, shared by all clients who ask the same while it lasts."""

    def __init__(
        self, view: LinkView, name: Name, record_type: int, start: float, patience: float
    ) -> None:
        self._view = view
        self._name = name
        self._type = record_type
        self._patience = patience
        self._answers: dict[Answer, None] = {}
        self._status = Status()
        self._ready = asyncio.Event()
        self._watch: Cancellable | None = None
        self._review = Alarm(view.timers, self._decide)
        self._deadline = Alarm(view.timers, self._advance)
        self._deadline.set(start)

    async def result(self) -> list[Record]:
        if self._ready.is_set():
            self._deadline.set(self._view.timers.now() + LINGER)
        await self._ready.wait()
        return _merged(self._name, self._answers)

    def end(self) -> None:
        self._view.questions.pop((self._name.lower(), self._type), None)
        self._review.cancel()
        self._deadline.cancel()
        self._ready.set()
        if self._watch is not None:
            self._watch.cancel()

    def _advance(self) -> None:
        if self._watch is not None:
            self.end()
            return
        self._deadline.set(self._view.timers.now() + self._patience)
        self._watch = self._view.multicast.watch(
            self._name, self._type, self._on_answer, self._on_status, self._view.interfaces
        )

    def _on_answer(self, answer: Answer, present: bool) -> None:
        if not present:
            self._answers.pop(answer, None)
        elif _is_public(answer):
            self._answers[answer] = None
        self._review.ring_soon()

    def _on_status(self, status: Status) -> None:
        self._status = status
        self._review.ring_soon()

    def _decide(self) -> None:
        if self._ready.is_set():
            return
        if self._type == PTR and self._answers and self._status.settled:
            self._ready.set()
            self._deadline.set(self._view.timers.now() + LINGER)
        elif self._status.absent or (
            self._answers and (self._status.settled or self._type not in (PTR, ANY))
        ):
            self.end()


def _is_public(answer: Answer) -> bool:
    """What an application publishes for this host alone stays on it."""
    return answer.link is None or answer.link.name != THIS_HOST


def _merged(name: Name, answers: Iterable[Answer]) -> list[Record]:
    """The records of all links, under the name that was asked even if that is an alias."""
    found = [answer.record for answer in answers if _is_public(answer)]
    records = [Record(name, record.type, record.data, record.ttl) for record in found]
    return list({record.identity(): record for record in records}.values())
