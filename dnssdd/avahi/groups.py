"""Entry groups: records that are collected, committed together and never renamed by us."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from dnssd_client.errors import DnssdError, LimitExceeded, NameConflict
from dnssd_client.requests import PublishRequest, RawRecord
from dnssdd.access import Claim
from dnssdd.avahi.entries import Entry
from dnssdd.avahi.errors import AvahiError, Fault, reported_as, require
from dnssdd.avahi.numbers import Publish, State
from dnssdd.avahi.pools import Pool
from dnssdd.avahi.scope import interfaces_of, own_answers
from dnssdd.core.verbs import Group, OnOutcome, Publication
from dnssdd.discovery.api import Discovery
from dnssdd.discovery.live import link_index
from dnssdd.wire.names import Name, to_labels, to_text
from dnssdd.wire.records import SRV, Identity, Record, read_srv, srv_data

MAX_RECORDS = 1024  # In one group, which is checked as a whole at each change. Avahi allows 128.


class _Part(NamedTuple):
    """What the records of one publication have in common."""

    interface: int
    probe: bool
    pooled_name: Name | None  # If other groups may add to it.


class Registry:
    """All groups, committed or not. It also keeps their services pointing at this host."""

    def __init__(self, discovery: Discovery) -> None:
        self.discovery = discovery
        self.groups: dict[EntryGroup, None] = {}
        self._unique: dict[tuple[Name, int], list[Entry]] = {}
        self._owned: Counter[tuple[object, Identity]] = Counter()
        self._pools: dict[_Part, Pool] = {}
        self._host = discovery.host.local.name
        discovery.host.local.subscribe(self._follow_host)

    def close(self) -> None:
        self.discovery.host.local.unsubscribe(self._follow_host)

    def publish(self, part: _Part, group: Group, on_outcome: OnOutcome) -> Publication:
        context, interfaces = self.discovery.context, interfaces_of(part.interface)
        if part.pooled_name is None:
            return context.multicast.publish(group, on_outcome, interfaces)
        pool = self._pools.get(part) or Pool(context, interfaces, partial(self._pools.pop, part))
        share = pool.join(group, on_outcome)
        self._pools[part] = pool
        return share

    def services(self) -> list[tuple["EntryGroup", Record]]:
        """The SRV record of each service that has been committed."""
        return [
            (group, entry.record)
            for group in self.groups
            if group.state in (State.REGISTERING, State.ESTABLISHED)
            for entry in group.entries
            if entry.record.type == SRV
        ]

    def owns(self, owner: object, record: Record) -> bool:
        return (owner, record.identity()) in self._owned

    def add(self, owner: object, entry: Entry) -> None:
        self._owned[owner, entry.record.identity()] += 1
        if entry.record.unique:
            self._unique.setdefault(entry.key, []).append(entry)

    def remove(self, owner: object, entry: Entry) -> None:
        key = owner, entry.record.identity()
        self._owned[key] -= 1
        if not self._owned[key]:
            del self._owned[key]
        if entry.record.unique:
            self._unique[entry.key].remove(entry)
            if not self._unique[entry.key]:
                del self._unique[entry.key]

    def check_free(self, entry: Entry) -> None:
        """Raise if this host has, or is about to have, other data under the entry's name."""
        record = entry.record
        rivals = [
            other.record
            for other in self._unique.get(entry.key, ())
            if other.overlaps(entry.interface, entry.protocol)
            and not other.flags & entry.flags & Publish.ALLOW_MULTIPLE
        ]
        if record.unique and entry.key not in self._unique:
            answers = own_answers(self.discovery.context, record.name, record.type)
            rivals += [answer.record for answer in answers if entry.overlaps(link_index(answer))]
        require(
            all(rival.value == record.value for rival in rivals),
            Fault.COLLISION,
            f"{to_text(record.name)!r} is already published on this host",
        )

    def _follow_host(self) -> None:
        old, self._host = self._host, self.discovery.host.local.name
        if old != self._host:
            for group in list(self.groups):
                group.retarget(old, self._host)


class EntryGroup:
    """`on_state` is called at each change of state, with the cause of a collision or failure."""

    def __init__(
        self,
        registry: Registry,
        on_state: Callable[[State, DnssdError | None], None],
        owner: object = None,
        claim: Claim | None = None,
    ) -> None:
        self.state = State.UNCOMMITTED
        self.entries: list[Entry] = []
        self.caller = claim.caller if claim else None
        self._registry = registry
        self._on_state = on_state
        self._owner = owner
        self._claim = claim
        self._publications: dict[_Part, Publication] = {}
        self._awaited: set[_Part] = set()
        registry.groups[self] = None

    def add(self, entries: list[Entry]) -> None:
        """Add all or none. An entry with the UPDATE flag takes the place of an earlier one."""
        require(
            not self._publications or all(entry.flags & Publish.UPDATE for entry in entries),
            Fault.BAD_STATE,
            "the group is committed; reset it first",
        )
        changed = list(self.entries)
        for entry in entries:
            if entry.flags & Publish.UPDATE:
                index = self._replaced_by(entry)
                changed[index] = changed[index]._replace(record=entry.record)
            else:
                self._registry.check_free(entry)
                changed.append(entry)
        limit = f"a group holds at most {MAX_RECORDS} records"
        require(len(changed) <= MAX_RECORDS, Fault.TOO_MANY_ENTRIES, limit)
        self._hold(changed)
        self._update()

    def commit(self) -> None:
        ready = self.state in (State.UNCOMMITTED, State.COLLISION)
        require(ready, Fault.BAD_STATE, "the group is committed already")
        require(self.entries, Fault.IS_EMPTY, "the group is empty")
        self._enter(State.REGISTERING)
        try:
            for part, group in self._parts().items():
                self._awaited.add(part)
                on_outcome = partial(self._outcome, part)
                self._publications[part] = self._registry.publish(part, group, on_outcome)
        except DnssdError as error:
            self._fail(error)

    def reset(self) -> None:
        self._withdraw()
        self._enter(State.UNCOMMITTED)

    def cancel(self) -> None:
        self._withdraw()
        self._registry.groups.pop(self, None)

    def retarget(self, old: Name, new: Name) -> None:
        """Follow a change of this host's name, for clients that do not watch for one."""

        def moved(entry: Entry) -> Entry:
            record = entry.record
            if record.type != SRV or read_srv(record.value).target != old.lower():
                return entry
            data = srv_data(read_srv(record.data)._replace(target=new))
            return entry._replace(record=Record(record.name, SRV, data, record.ttl, record.unique))

        if (changed := [moved(entry) for entry in self.entries]) != self.entries:
            self._keep(changed)
            self._update()

    def _replaced_by(self, entry: Entry) -> int:
        for index, old in enumerate(self.entries):
            if (old.key, old.interface, old.protocol) == (entry.key, *entry[1:3]):
                return index
        name = to_text(entry.record.name)
        raise AvahiError(Fault.NOT_FOUND, f"the group has no such record for {name!r} to update")

    def _hold(self, entries: list[Entry]) -> None:
        if self._claim is not None:
            raw = [
                RawRecord(to_labels(record.name), record.type, record.data, None, record.unique)
                for record, *_ in entries
            ]
            with reported_as(Fault.TOO_MANY_ENTRIES, LimitExceeded):
                self._claim.cover(PublishRequest(tuple(raw)))
        self._keep(entries)

    def _keep(self, entries: list[Entry]) -> None:
        before, after = set(self.entries), set(entries)
        for entry in before - after:
            self._registry.remove(self._owner, entry)
        for entry in after - before:
            self._registry.add(self._owner, entry)
        self.entries = entries

    def _parts(self) -> dict[_Part, Group]:
        parts: dict[_Part, dict[Identity, Record]] = {}
        for record, interface, _, flags in self.entries:
            pooled = record.unique and flags & Publish.ALLOW_MULTIPLE
            part = _Part(interface, not flags & Publish.NO_PROBE, record.owner if pooled else None)
            parts.setdefault(part, {})[record.identity()] = record
        return {part: Group(tuple(each.values()), probe=part.probe) for part, each in parts.items()}

    def _update(self) -> None:
        try:
            for part, group in self._parts().items() if self._publications else ():
                self._publications[part].update(group)
        except DnssdError as error:
            self._fail(error)

    def _withdraw(self) -> None:
        while self._publications:
            self._publications.popitem()[1].cancel()
        self._awaited.clear()
        self._keep([])
        if self._claim is not None:
            self._claim.hold("published_records", 0)
            self._claim.hold("published_bytes", 0)

    def _outcome(self, part: _Part, error: DnssdError | None) -> None:
        self._awaited.discard(part)
        if error is not None:
            self._fail(error)
        elif not self._awaited:
            self._enter(State.ESTABLISHED)

    def _fail(self, error: DnssdError) -> None:
        self._withdraw()
        self._enter(State.COLLISION if isinstance(error, NameConflict) else State.FAILURE, error)

    def _enter(self, state: State, cause: DnssdError | None = None) -> None:
        if state != self.state:
            self.state = state
            self._on_state(state, cause)
