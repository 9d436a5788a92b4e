"""Telling peers that records are gone (RFC 6762 §10.1), also those that a link missed."""

from collections import deque
from typing import Final, NamedTuple

from dnssdd.core.links import Link
from dnssdd.core.timers import NEVER, Alarm, Timers
from dnssdd.mdns.agenda import Agenda
from dnssdd.mdns.cache import Cache
from dnssdd.mdns.holdings import Holdings
from dnssdd.mdns.outlet import Outlet
from dnssdd.mdns.packing import goodbye_packets
from dnssdd.mdns.recent import LONG_AGO, Recent
from dnssdd.wire.names import parent
from dnssdd.wire.records import OTHER_TTL, PTR, SRV, TXT, Record

_DELAY: Final = 0.01  # Lets the records of many services share packets.
_REPEAT_DELAY: Final = 1.0
_LATE_DELAY: Final = 2.0  # By then, what we still hold is announced and a new owner has spoken.
_LATELY: Final = 4.0  # Spans both delays.
_MAX_DEBTS: Final = 128
_MAX_OWED_RECORDS: Final = 100_000


class Goodbyes:
    """Each is said twice, since a lost one leaves a dead row for over an hour."""

    def __init__(
        self, outlet: Outlet, timers: Timers, holdings: Holdings, cache: Cache, retired: Recent
    ) -> None:
        self._outlet = outlet
        self._timers = timers
        self._holdings = holdings
        self._cache = cache
        self._retired = retired
        self._waiting: list[Record] = []
        self._alarm = Alarm(timers, self.flush)
        self._repeats: Agenda[Record] = Agenda(timers, 1 / 8, self._send)
        self._late: Agenda[Record] = Agenda(timers, 1 / 8, self._send_twice)

    def say(self, record: Record) -> None:
        self._waiting.append(record)
        self._alarm.ring_by(self._timers.now() + _DELAY)

    def say_late(self, records: list[Record]) -> None:
        """To those of an earlier time on this link, unless they turn out to be alive."""
        when = self._timers.now() + _LATE_DELAY
        for record in records:
            self._late.file(record, when)

    def flush(self) -> None:
        records, self._waiting = self._waiting, []
        self._send_twice(records)

    def close(self) -> list[Record]:
        """Send what waits, and return all that may not have been heard."""
        self.flush()
        self._alarm.cancel()
        unsure = [*self._repeats.items(), *self._late.items()]
        self._repeats.clear()
        self._late.clear()
        return list({record.identity(): record for record in unsure}.values())

    def _send_twice(self, records: list[Record]) -> None:
        self._send(records)
        again = self._timers.now() + _REPEAT_DELAY
        for record in records:
            self._repeats.file(record, again)

    def _send(self, records: list[Record]) -> None:
        gone, now = [], self._timers.now()
        for record in records:
            held = self._holdings.find(record)
            if (held is None or held.sent_at == LONG_AGO) and not self._has_new_owner(record, now):
                gone.append(record)
                self._cache.withdraw(record, now)  # A repeater may have put it there.
        for data in goodbye_packets(gone, self._outlet.limit):
            self._outlet.multicast(data, self._outlet.families)

    def _has_new_owner(self, record: Record, now: float) -> bool:
        """Another host may now have this very record, and not every stack rescues it (§6.6)."""
        if record.type == PTR and record.owner == parent(record.value):
            srvs = self._cache.members(record.value, SRV)
        else:
            srvs = self._cache.members(record.owner, SRV) if record.type == TXT else None
        return srvs is not None and any(
            now - entry.heard < _LATELY
            and entry.query_at != NEVER
            and self._holdings.find(entry.record) is None
            and not self._retired.has((entry.record.identity(), True), now)
            for entry in srvs.values()
        )


class _Debt(NamedTuple):
    link: Link
    expires: float
    records: list[Record]


class Debts:
    """What the peers on vanished links may still believe. The oldest is forgotten first."""

    def __init__(self) -> None:
        self._debts: deque[_Debt] = deque(maxlen=_MAX_DEBTS)

    def note(self, link: Link, records: list[Record], now: float) -> None:
        if records:
            self._debts.append(_Debt(link, now + OTHER_TTL, records[:_MAX_OWED_RECORDS]))
            while sum([len(debt.records) for debt in self._debts]) > _MAX_OWED_RECORDS:
                self._debts.popleft()

    def take(self, link: Link, now: float) -> list[Record]:
        owed: list[Record] = []
        for _ in range(len(self._debts)):
            debt = self._debts.popleft()
            if debt.expires <= now:
                continue
            if _is_back(debt.link, link):
                owed += debt.records
            else:
                self._debts.append(debt)
        return owed


def _is_back(before: Link, link: Link) -> bool:
    """Another network must not learn our old names, and link-local prefixes are alike on all."""
    if link.name != before.name:
        return False
    common = before.networks & link.networks
    return common == before.networks or any(not network.is_link_local for network in common)
