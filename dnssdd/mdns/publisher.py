"""Publications: one group of records, with a claim on each link that it is meant for."""

import logging
from functools import partial
from typing import Final

from dnssd_client.errors import DnssdError, InvalidArgument, NameConflict
from dnssd_client.requests import Interfaces
from dnssdd.core.timers import Alarm, Timers
from dnssdd.core.verbs import Group, LocalConflict, OnOutcome
from dnssdd.mdns.claim import Claim, Ground
from dnssdd.mdns.prober import Prober
from dnssdd.mdns.recent import LONG_AGO
from dnssdd.wire.names import Name, to_text
from dnssdd.wire.packet import MAX_PACKET_SIZE, fits_a_packet
from dnssdd.wire.records import AAAA, CNAME, PTR, A, Record

log = logging.getLogger(__name__)

# RFC 6762 §8.4: ten updates a minute. The first ten may come a second apart; those that come
# faster are announced together, as their latest value.
_UPDATE_INTERVAL: Final = 6.0
_UPDATE_BURST: Final = 10
_MIN_UPDATE_INTERVAL: Final = 1.0

_OWN_ADDRESSES: Final = frozenset([b""])  # Stands for values that differ from link to link.

UniqueSets = dict[tuple[Name, int], frozenset[bytes]]


class Publication:
    def __init__(
        self, publisher: "Publisher", on_outcome: OnOutcome, interfaces: Interfaces
    ) -> None:
        self.interfaces = interfaces
        self.on_outcome: OnOutcome | None = on_outcome
        self.group = Group()
        self.unique_sets: UniqueSets = {}
        self._publisher = publisher
        self._claims: dict[Ground, Claim] = {}
        self._established = False
        self._ended = False
        self._announce_at = LONG_AGO
        self._quota_free_at = LONG_AGO

    def update(self, group: Group) -> None:
        if self._ended:
            return
        names = {owner for owner, _ in self.unique_sets}
        self._publisher.admit(self, group)
        announce_at = self._next_announcement()
        if any(owner not in names for owner, _ in self.unique_sets):
            self._established = False
            for claim in self._claims.values():
                claim.deactivate()
                claim.set_group(group, announce_at)
                self._begin(claim)
            self.check_established()
        else:
            for claim in self._claims.values():
                claim.set_group(group, announce_at)

    def cancel(self) -> None:
        self.on_outcome = None
        self._end(None, None)

    def join(self, ground: Ground) -> None:
        if self.interfaces is None or ground.outlet.link.name in self.interfaces:
            claim = Claim(ground, self.check_established, partial(self._lost, ground))
            self._claims[ground] = claim
            claim.set_group(self.group, 0.0)
            self._begin(claim)

    def leave(self, ground: Ground) -> None:
        claim = self._claims.pop(ground, None)
        if claim is not None:
            self._publisher.prober.stop(claim)
            claim.end()
            self.check_established()

    def link_changed(self, ground: Ground, probe_again: bool) -> None:
        claim = self._claims.get(ground)
        if claim is None:
            return
        if probe_again:
            claim.deactivate()
            claim.withheld.clear()
        if self.group.host is not None:
            claim.set_group(self.group, self._publisher.timers.now())
        if probe_again:
            self._begin(claim)

    def check_established(self) -> None:
        """Loopback has nobody to probe, and shows the records once the networks have agreed."""
        claims = self._claims.values()
        if not self._established and all(c.active or not c.ground.outlet.families for c in claims):
            self._established = True
            for claim in claims:
                claim.activate()
            self._publisher.report(self, None)

    def _begin(self, claim: Claim) -> None:
        if claim.ground.outlet.families:
            if claim.unique and self.group.probe:
                self._publisher.prober.start(claim)
            else:
                self._publisher.prober.stop(claim)
                claim.activate()

    def _next_announcement(self) -> float:
        now = self._publisher.timers.now()
        if self._established and self._announce_at < now:
            allowed = self._quota_free_at - (_UPDATE_BURST - 1) * _UPDATE_INTERVAL
            self._announce_at = max(now, self._announce_at + _MIN_UPDATE_INTERVAL, allowed)
            self._quota_free_at = max(self._quota_free_at, self._announce_at) + _UPDATE_INTERVAL
        return max(now, self._announce_at)

    def _lost(self, ground: Ground, record: Record, rival: str) -> None:
        self._end(ground, record.owner)
        message = f"{to_text(record.name)!r} is in use by {rival} on {ground.outlet.link.name}"
        self._publisher.report(self, NameConflict(message))

    def _end(self, lost_on: Ground | None, lost_name: Name | None) -> None:
        if not self._ended:
            self._ended = True
            for ground, claim in self._claims.items():
                self._publisher.prober.stop(claim)
                claim.end(lost_name if ground is lost_on else None)
            self._claims.clear()
            self._publisher.dismiss(self)


class Publisher:
    def __init__(self, timers: Timers, prober: Prober, grounds: list[Ground]) -> None:
        self.timers = timers
        self.prober = prober
        self.publications: dict[Publication, None] = {}
        self._grounds = grounds
        self._holders: dict[Name, dict[int, dict[Publication, None]]] = {}
        self._outcomes: list[tuple[Publication, DnssdError | None]] = []
        self._alarm = Alarm(timers, self._deliver)

    def publish(self, group: Group, on_outcome: OnOutcome, interfaces: Interfaces) -> Publication:
        publication = Publication(self, on_outcome, interfaces)
        self.admit(publication, group)
        self.publications[publication] = None
        for ground in self._grounds:
            publication.join(ground)
        publication.check_established()
        return publication

    def admit(self, publication: Publication, group: Group) -> None:
        """Give it this group, unless that cannot be sent or contradicts another of ours."""
        unique_sets = _unique_sets(group)
        for record in group.records:
            if not fits_a_packet(record):
                raise InvalidArgument(
                    f"a record of {to_text(record.name)!r} has {len(record.data)} bytes of data; "
                    f"with its name it must fit a packet of {MAX_PACKET_SIZE} bytes"
                )
        for key in {(record.owner, record.type) for record in group.records} | unique_sets.keys():
            if self._is_held_by_another(publication, key, unique_sets.get(key)):
                message = f"{to_text(key[0])!r} is already published on this host"
                # A list's name is not the publisher's choice, so no renaming would end this one.
                is_list = key[1] == PTR and key not in unique_sets
                raise InvalidArgument(message) if is_list else LocalConflict(message)
        self._forget(publication)
        publication.group, publication.unique_sets = group, unique_sets
        for owner, record_type in unique_sets:
            self._holders.setdefault(owner, {}).setdefault(record_type, {})[publication] = None

    def dismiss(self, publication: Publication) -> None:
        self._forget(publication)
        del self.publications[publication]

    def report(self, publication: Publication, outcome: DnssdError | None) -> None:
        self._outcomes.append((publication, outcome))
        self._alarm.ring_soon()

    def _is_held_by_another(
        self, publication: Publication, key: tuple[Name, int], values: frozenset[bytes] | None
    ) -> bool:
        """`values` is `None` for shared records."""
        owner, record_type = key
        for held_type, holders in self._holders.get(owner, {}).items():
            # RFC 1034 §3.6.2: a CNAME stands alone at its name.
            clash = held_type != record_type and CNAME in (held_type, record_type)
            if held_type == record_type or (clash and (values or record_type != PTR)):
                for other in holders:
                    if other is publication or not _overlap(other, publication):
                        continue
                    if clash or other.unique_sets[key] != values:
                        return True
                    break  # Those that share a set have been found equal already.
        return False

    def _forget(self, publication: Publication) -> None:
        for owner, record_type in publication.unique_sets:
            by_type = self._holders[owner]
            del by_type[record_type][publication]
            if not by_type[record_type]:
                del by_type[record_type]
            if not by_type:
                del self._holders[owner]

    def _deliver(self) -> None:
        outcomes, self._outcomes = self._outcomes, []
        for publication, outcome in outcomes:
            try:
                if publication.on_outcome is not None:
                    publication.on_outcome(outcome)
            except Exception:
                log.exception("a publisher failed")


def _unique_sets(group: Group) -> UniqueSets:
    sets: UniqueSets = {}
    for record in group.records:
        if record.unique:
            key = (record.owner, record.type)
            sets[key] = sets.get(key, frozenset()) | {record.value}
    if group.host is not None:
        sets[group.host.lower(), A] = sets[group.host.lower(), AAAA] = _OWN_ADDRESSES
    return sets


def _overlap(one: Publication, other: Publication) -> bool:
    first, second = one.interfaces, other.interfaces
    return first is None or second is None or not first.isdisjoint(second)
