"""The records heard on one link, and their ageing (RFC 6762 §5.2, §10)."""

from collections.abc import Callable
from random import Random
from typing import Final

from dnssdd.core.answers import Answer
from dnssdd.core.links import Link
from dnssdd.core.timers import NEVER, Timers
from dnssdd.mdns.agenda import Agenda
from dnssdd.mdns.implied import TYPE_ENUMERATION, Implied
from dnssdd.mdns.outlet import Outlet
from dnssdd.mdns.recent import LONG_AGO, Recent
from dnssdd.mdns.watches import ADDED, REFRESHED, REMOVED, Interest, Watches
from dnssdd.wire.names import Name, is_reverse
from dnssdd.wire.records import AAAA, ANY, CNAME, NSEC, PTR, SRV, TXT, A, Record, read_nsec

_GRACE: Final = 1.0  # §10.1, §10.2
_FIRST_REFRESH: Final = 0.80  # §5.2, as parts of the TTL
_REFRESH_STEP: Final = 0.05
_REFRESH_JITTER: Final = 0.02
_MIN_TTL: Final = 5  # Holds the refreshing of a tiny TTL to one query in four seconds.
_MAX_TTL: Final = 86_400
_DOUBT_TIME: Final = 9.0  # §10.4 has 10 s; the list is to be right by then.
_DOUBT_STEP: Final = 2.5
_SILENCE_TIME: Final = 10.0  # §10.5
_DISTINCT_QUERIES: Final = 0.5  # Closer ones are the IPv4 and IPv6 copies of one query.
_LAST_CALL: Final[tuple[float, ...]] = (3.0, 6.0)  # So that one watcher asks for all (§7.3).
_MAX_SET: Final = 256  # Records of one name and type, PTR apart. Each cache flush walks them.
_BYTES_PER_UNIT: Final = 256  # A large record counts as several against the limit.
_IDLE_RESOLUTION: Final = 64.0  # Nobody sees an unwatched record go, so it may go late.
_CORE_TYPES: Final = (A, AAAA, SRV, TXT)


class Entry(Answer):
    __slots__ = ("doubted", "due", "expires", "lifetime", "missed_at", "query_at")

    def __init__(self, record: Record, link: Link, now: float) -> None:
        super().__init__(record, link, now)
        self.lifetime = 0.0
        self.expires = 0.0
        self.query_at = 0.0  # When to ask for it next, if it is watched or doubted.
        self.due = NEVER  # Its next deadline, as of when it was put on an agenda.
        self.doubted = False
        self.missed_at = LONG_AGO  # When it last failed to answer someone else.

    def is_known_answer(self, now: float) -> bool:
        """§7.1."""
        return not self.doubted and 2 * (self.expires - now) >= self.lifetime


class Cache:
    """`ask` is called with a record when the link should be asked for that record.

    `missing` is called with a member of a watched list that has gone without a goodbye.
    """

    def __init__(
        self,
        outlet: Outlet,
        timers: Timers,
        rng: Random,
        watches: Watches,
        ask: Callable[[Record], None],
        missing: Callable[[Record], None],
    ) -> None:
        self.size = 0
        self._outlet = outlet
        self._timers = timers
        self._rng = rng
        self._watches = watches
        self._ask = ask
        self._missing = missing
        self._weight = 0
        self._sets: dict[int, dict[Name, dict[bytes, Entry]]] = {}
        self._implied = Implied(outlet, watches)
        self._watched: Agenda[Entry] = Agenda(timers, 1 / 32, self._review)
        self._idle: Agenda[Entry] = Agenda(timers, _IDLE_RESOLUTION, self._review)
        self._observed = Recent(_DISTINCT_QUERIES)
        # One draw for the link, so that records that came together are refreshed together.
        self._first_refresh: float = _FIRST_REFRESH + rng.uniform(0, _REFRESH_JITTER)

    def members(self, owner: Name, record_type: int) -> dict[bytes, Entry] | None:
        by_owner = self._sets.get(record_type)
        return None if by_owner is None else by_owner.get(owner)

    def entries(self, owner: Name, record_type: int) -> list[Entry]:
        """Those that answer a question (§6)."""
        if record_type == ANY:
            types = [each for each in self._sets if each != NSEC]
        else:
            types = [CNAME] if record_type == CNAME else [record_type, CNAME]
        found: list[Entry] = []
        for each in types:
            members = self.members(owner, each)
            if members is not None:
                found.extend(members.values())
        return found

    def answers(self, interest: Interest, now: float) -> list[Answer]:
        found: list[Answer] = []
        for entry in self.entries(interest.owner, interest.type):
            if entry.expires > now:
                found.append(entry)
            else:
                self._remove(entry)
        if interest.owner == TYPE_ENUMERATION and interest.matches(PTR):
            found.extend(self._implied.types.values())
        return found

    def denies(self, owner: Name, record_type: int, now: float) -> bool:
        """Whether the latest NSEC record says that there is no such record (§6.1)."""
        members = self.members(owner, NSEC)
        if members is None or record_type >= ANY:
            return False
        latest = max(members.values(), key=_heard)
        listed = read_nsec(latest.record.data)
        if listed is None or latest.expires <= now or record_type in listed or CNAME in listed:
            return False
        # Some stacks list the missing types instead, or put a host's types under a service's name.
        if record_type in (SRV, TXT) and SRV not in listed and (A in listed or AAAA in listed):
            return False
        return all(each in listed or self.members(owner, each) is None for each in _CORE_TYPES)

    def add(self, record: Record, family: int, now: float, limit: int) -> None:
        if record.ttl == 0:
            self.withdraw(record, now)
            return
        members = self.members(record.owner, record.type)
        entry = None if members is None else members.get(record.value)
        if record.unique and record.type == PTR and not _may_be_unique(record, members):
            # A shared record, whatever its sender thinks: it must not evict other devices.
            record = Record(record.name, PTR, record.data, record.ttl)
        if record.unique and members is not None and (entry is None or len(members) > 1):
            self._flush(members, entry, now)

        if entry is None:
            if members is not None and len(members) >= _MAX_SET and not _is_list(record):
                self._remove(min(members.values(), key=_heard))
            if self._weight >= limit and not self._evict(limit):
                return
            entry = self._insert(record, now)
            entry.families = family
            self._watches.notify(entry, ADDED)
        else:
            entry.heard = now
            if record.ttl != entry.record.ttl or record.unique != entry.record.unique:
                known = entry.record
                entry.record = Record(known.name, known.type, known.data, record.ttl, record.unique)
            has_rivals = members is not None and len(members) > 1 and not _is_list(record)
            if has_rivals or not entry.families & family:
                entry.families |= family
                self._watches.notify(entry, REFRESHED)

        entry.lifetime = lifetime = float(min(max(record.ttl, _MIN_TTL), _MAX_TTL))
        entry.expires = now + lifetime
        entry.query_at = now + lifetime * self._first_refresh
        entry.doubted = False
        entry.missed_at = LONG_AGO
        # Usually the agenda is left alone, and finds out when it gets there.
        if entry.query_at < entry.due:
            self._schedule(entry)

    def withdraw(self, record: Record, now: float) -> None:
        """§10.1."""
        members = self.members(record.owner, record.type)
        entry = None if members is None else members.get(record.value)
        if entry is not None:
            self._hasten(entry, now + _GRACE)

    def reschedule(self, interest: Interest) -> None:
        """After its records have become watched, or ceased to be."""
        for record_type in dict.fromkeys([interest.type, A, AAAA, NSEC]):
            for entry in self.entries(interest.owner, record_type):
                self._schedule(entry)

    def reconfirm(self, owner: Name, record_type: int, value: bytes | None) -> None:
        """§10.4. A doubt about an instance's PTR record extends to those of its subtypes."""
        owners = [owner]
        if record_type == PTR and value is not None:
            owners += self._implied.subtypes.get(value, ())
        for each in owners:
            members = self.members(each, record_type) or {}
            for key in list(members) if value is None else [value]:
                if key in members:
                    self._doubt(members[key])

    def reconfirm_all(self) -> None:
        """§10.3: this may be another network now."""
        for entry in self._all():
            if self._is_watched(entry):
                self._doubt(entry)
            else:
                self._remove(entry)

    def observe_question(
        self, owner: Name, record_type: int, known: list[Record], family: int, now: float
    ) -> None:
        """§10.5: a record that twice fails to answer someone else's question is going."""
        members = self.members(owner, record_type)
        key = (owner, record_type, family)
        if members is None or self._observed.has(key, now):
            return
        self._observed.note(key, now)
        excused = {record.value for record in known if record.owner == owner}
        for value, entry in members.items():
            if value in excused or not entry.families & family or now - entry.heard <= _GRACE:
                continue
            silence = now - entry.missed_at
            if silence > _SILENCE_TIME:
                entry.missed_at = now
            elif silence >= _DISTINCT_QUERIES and entry.expires > now + _SILENCE_TIME:
                entry.expires = now + _SILENCE_TIME
                if entry.query_at != NEVER and self._is_watched(entry):
                    # Perhaps only we have missed its answers, and a row must not blink for that.
                    entry.doubted = True
                    entry.query_at = now + self._rng.uniform(*_LAST_CALL)
                self._schedule(entry)

    def clear(self) -> None:
        for entry in self._all():
            self._remove(entry)

    def _all(self) -> list[Entry]:
        sets = [members for by_owner in self._sets.values() for members in by_owner.values()]
        return [entry for members in sets for entry in members.values()]

    def _is_watched(self, entry: Entry) -> bool:
        return self._watches.is_watched(entry.record.owner, entry.record.type, self._outlet.link)

    def _insert(self, record: Record, now: float) -> Entry:
        by_owner = self._sets.get(record.type)
        if by_owner is None:
            by_owner = self._sets[record.type] = {}
        members = by_owner.get(record.owner)
        if members is None:
            members = by_owner[record.owner] = {}
            if record.type == PTR:
                self._implied.name_appeared(record.owner, now)
        if record.type == PTR:
            self._implied.pointer_appeared(record)
        entry = members[record.value] = Entry(record, self._outlet.link, now)
        self.size += 1
        self._weight += _weight(record)
        return entry

    def _remove(self, entry: Entry) -> None:
        record = entry.record
        by_owner = self._sets[record.type]
        members = by_owner[record.owner]
        del members[record.value]
        self._watched.discard(entry)
        self._idle.discard(entry)
        self.size -= 1
        self._weight -= _weight(record)
        self._watches.notify(entry, REMOVED)
        if record.type == PTR:
            self._implied.pointer_vanished(record)
        if not members:
            del by_owner[record.owner]
            if not by_owner:
                del self._sets[record.type]
            if record.type == PTR:
                self._implied.name_vanished(record.owner)

    def _evict(self, limit: int) -> bool:
        """Drop unwatched records, a hundredth of the cache at a time so that floods stay cheap."""
        for entry in self._idle.earliest(limit // 100 + 1):
            if entry.record.owner in self._watches.by_owner:
                self._schedule(entry)
            else:
                self._remove(entry)
        return self._weight < limit

    def _flush(self, members: dict[bytes, Entry], kept: Entry | None, now: float) -> None:
        """§10.2."""
        for entry in members.values():
            if entry is not kept and now - entry.heard > _GRACE:
                self._hasten(entry, now + _GRACE)

    def _hasten(self, entry: Entry, expires: float) -> None:
        entry.query_at = NEVER
        if expires < entry.expires:
            entry.expires = expires
            self._schedule(entry)

    def _doubt(self, entry: Entry) -> None:
        if not entry.doubted and entry.query_at != NEVER:
            now = self._timers.now()
            entry.doubted = True
            entry.query_at = now
            entry.expires = min(entry.expires, now + _DOUBT_TIME)
            self._schedule(entry)

    def _schedule(self, entry: Entry) -> None:
        # A departing PTR record may take an implied type with it, which someone may be watching.
        departing = entry.query_at == NEVER and entry.record.type == PTR
        entry.due = min(entry.query_at, entry.expires)
        # Any record of a watched name may be what keeps a question quiet.
        if entry.doubted or departing or entry.record.owner in self._watches.by_owner:
            self._idle.discard(entry)
            wanted = entry.doubted or self._is_watched(entry)
            self._watched.file(entry, entry.due if wanted else entry.expires)
        else:
            self._watched.discard(entry)
            self._idle.file(entry, entry.expires)

    def _review(self, entries: list[Entry]) -> None:
        now = self._timers.now()
        for entry in entries:
            wanted = entry.doubted or self._is_watched(entry)
            if entry.expires <= now:
                if wanted and entry.query_at != NEVER and _is_list(entry.record):
                    self._missing(entry.record)
                self._remove(entry)
                continue
            if wanted and entry.query_at <= now:
                self._ask(entry.record)
                step = _DOUBT_STEP if entry.doubted else entry.lifetime * _REFRESH_STEP
                entry.query_at = max(entry.query_at + step, now + step / 2)
            self._schedule(entry)


def _is_list(record: Record) -> bool:
    """Whether it belongs to a set that many devices add to."""
    return record.type == PTR and not record.unique


def _may_be_unique(pointer: Record, members: dict[bytes, Entry] | None) -> bool:
    return is_reverse(pointer.owner) and (members is None or len(members) <= _MAX_SET)


def _heard(entry: Entry) -> float:
    return entry.heard


def _weight(record: Record) -> int:
    return 1 + len(record.data) // _BYTES_PER_UNIT
