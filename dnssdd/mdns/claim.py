"""One publication's records on one link (RFC 6762 §8.3, §8.4, §10.1)."""

from collections.abc import Callable

from dnssdd.core.links import IPV4, IPV6
from dnssdd.core.timers import Timers
from dnssdd.core.verbs import Group
from dnssdd.mdns.announcer import Announcer
from dnssdd.mdns.goodbyes import Goodbyes
from dnssdd.mdns.holdings import Held, Holdings
from dnssdd.mdns.outlet import Outlet
from dnssdd.mdns.recent import LONG_AGO, Recent
from dnssdd.mdns.watches import ADDED, REMOVED, Watches
from dnssdd.wire.names import Name, parent, reverse_name
from dnssdd.wire.records import AAAA, HOST_TTL, PTR, A, Identity, Record, address_record


class Ground:
    """What the claims on one link share."""

    def __init__(
        self,
        outlet: Outlet,
        timers: Timers,
        holdings: Holdings,
        announcer: Announcer,
        goodbyes: Goodbyes,
        watches: Watches,
        retired: Recent,
    ) -> None:
        self.outlet = outlet
        self.timers = timers
        self.holdings = holdings
        self.announcer = announcer
        self.goodbyes = goodbyes
        self.watches = watches
        # Records that we have lately stopped holding on any link, each with whether we ever
        # answered with it. One that was only probed cannot come back in a response of ours.
        self.retired = retired
        self.claims: dict[Name, dict[Claim, None]] = {}  # By each of their unique names.


class Claim:
    """It starts out silent, and answers between `activate` and `deactivate`."""

    def __init__(
        self, ground: Ground, on_probed: Callable[[], None], on_lost: Callable[[Record, str], None]
    ) -> None:
        self.ground = ground
        self.on_probed = on_probed
        self.on_lost = on_lost
        self.active = False
        self.probes_sent = 0
        self.unique: dict[Name, list[Record]] = {}  # What is probed and defended.
        self.reverse: dict[Name, Record] = {}  # What is given up rather than fought for.
        self.withheld: set[Identity] = set()
        # Those of our addresses that another stack on this host has answered with.
        self.vouched: dict[Identity, Record] = {}
        self._shared: set[Identity] = set()  # Those that it still needs after we have gone.
        self._group = Group()
        self._held: dict[Held, None] = {}
        self._shown: set[Held] = set()
        self._superseded: dict[tuple[Name, int], Record] = {}

    def set_group(self, group: Group, announce_at: float) -> None:
        """Hold the group's records, as they are on this link now, and tell peers what changed."""
        ground, now = self.ground, self.ground.timers.now()
        self._group = group
        before, self._held = self._held, {}
        changed: set[tuple[Name, int]] = set()
        new: list[Held] = []
        for record in self._index(group):
            held = ground.holdings.find(record)
            if held is None or not (held in before or held in self._held):
                held = ground.holdings.hold(record, ground.outlet.link, now)
                new.append(held)
                if record.unique and not held.active:
                    changed.add((record.owner, record.type))
            elif held.holders == 1:
                ground.holdings.replace(held, record)
            self._held[held] = None
        if self.active:
            for held in new:
                self._activate(held, announce_at)

        kept = {(held.record.owner, held.record.type) for held in self._held if held.record.unique}
        for held in before:
            if held not in self._held:
                key = (held.record.owner, held.record.type)
                # §8.4: the cache-flush bit does it, but a dead address is worth a goodbye too.
                replaced = key in kept and key[1] not in (A, AAAA)
                if replaced and held.sent_at != LONG_AGO:
                    self._superseded[key] = held.record
                self._release(held, not replaced)
                changed.add(key)
        if self.active:
            for held in self._held:
                if held.record.unique and (held.record.owner, held.record.type) in changed:
                    ground.announcer.announce(held, announce_at)

    def is_true_of_host(self, record: Record) -> bool:
        """Another stack here may give our name an address that we leave out, a temporary one."""
        host, link = self._group.host, self.ground.outlet.link
        if host is None or record.type not in (A, AAAA) or record.owner != host.lower():
            return False
        return any(each.packed == record.data for each in link.addresses + link.other_addresses)

    def withhold(self, records: list[Record]) -> None:
        self.withheld.update([record.identity() for record in records])
        self.set_group(self._group, self.ground.timers.now())

    def share_name(self, given: list[Record]) -> None:
        """Another stack here gives our name these addresses. More would be a conflict to it."""
        types = {record.type for record in given}
        theirs = {record.identity() for record in given}
        self._shared |= theirs
        ours = [record for records in self.unique.values() for record in records]
        if extra := [r for r in ours if r.type in types and r.identity() not in theirs]:
            self.withhold(extra)

    def activate(self) -> None:
        if self.vouched:
            given, self.vouched = self.vouched, {}
            self.share_name(list(given.values()))
        if not self.active:
            self.active = True
            now = self.ground.timers.now()
            for held in self._held:
                self._activate(held, now)

    def deactivate(self) -> None:
        if self.active:
            self.active = False
            for held in self._held:
                self._deactivate(held)

    def end(self, lost_name: Name | None = None) -> None:
        """With `lost_name`, say no goodbye to records that its new owner may have as well."""
        if lost_name is None and any(held.announcements for held in self._held):
            for record in self._superseded.values():
                self.ground.goodbyes.say(record)
        for held in self._held:
            record = held.record
            theirs_too = lost_name is not None and (
                (record.owner == lost_name and record.type not in (A, AAAA))
                or (record.value == lost_name and record.owner == parent(lost_name))
            )
            shared = lost_name is None and record.identity() in self._shared
            self._release(held, not (theirs_too or shared))
        self._held = {}
        self.active = False
        self._index(Group())

    def _index(self, group: Group) -> list[Record]:
        """The group's records on this link, filed by their unique names."""
        claims = self.ground.claims
        for name in [*self.unique, *self.reverse]:
            del claims[name][self]
            if not claims[name]:
                del claims[name]
        records, reverse = list(group.records), []
        if group.host is not None:
            for each in self.ground.outlet.link.addresses:
                records.append(address_record(group.host, each.ip))
                if group.reverse:
                    reverse.append(Record(reverse_name(each.ip), PTR, group.host, HOST_TTL, True))
        if self.withheld:
            self.withheld &= {record.identity() for record in records + reverse}
            records = [record for record in records if record.identity() not in self.withheld]
            reverse = [record for record in reverse if record.identity() not in self.withheld]

        self.unique = {}
        for record in records:
            if record.unique:
                self.unique.setdefault(record.owner, []).append(record)
        self.reverse = {each.owner: each for each in reverse if each.owner not in self.unique}
        for name in [*self.unique, *self.reverse]:
            claims.setdefault(name, {})[self] = None
        return records + reverse

    def _activate(self, held: Held, announce_at: float) -> None:
        ground = self.ground
        ground.holdings.count_active(held, 1)
        if held.active == 1:
            ground.announcer.announce(held, announce_at)
        if held not in self._shown:
            self._shown.add(held)
            held.shown += 1
            if held.shown == 1:
                held.families = ground.outlet.families or IPV4 | IPV6
                ground.watches.notify(held, ADDED)

    def _deactivate(self, held: Held) -> None:
        self.ground.holdings.count_active(held, -1)
        if held.active == 0:
            self.ground.announcer.silence(held)

    def _release(self, held: Held, say_goodbye: bool) -> None:
        ground = self.ground
        if self.active:
            self._deactivate(held)
        if held in self._shown:
            self._shown.remove(held)
            held.shown -= 1
            if held.shown == 0:
                ground.watches.notify(held, REMOVED)
        ground.holdings.release(held)
        if held.holders == 0 and ground.outlet.families:
            was_sent = held.sent_at != LONG_AGO
            ground.retired.note((held.record.identity(), was_sent), ground.timers.now())
            if say_goodbye and was_sent:
                ground.goodbyes.say(held.record)
