"""Judging what others say about names that we hold (RFC 6762 §6.6, §8.2, §9, §14)."""

from dnssdd.core.links import IPV4
from dnssdd.mdns.announcer import RATE_LIMIT
from dnssdd.mdns.claim import Claim, Ground
from dnssdd.mdns.diagnostics import Diagnostics
from dnssdd.mdns.holdings import Held
from dnssdd.mdns.outlet import Sender
from dnssdd.mdns.packing import tiebreakers
from dnssdd.mdns.prober import Prober
from dnssdd.wire.names import Name
from dnssdd.wire.records import AAAA, NSEC, A, Record


class Arbiter:
    """A record is ours if we hold it or lately did, on any link. Its source proves nothing."""

    def __init__(self, grounds: list[Ground], prober: Prober, diagnostics: Diagnostics) -> None:
        self._grounds = grounds
        self._prober = prober
        self._diagnostics = diagnostics

    def judge_answer(
        self, ground: Ground, record: Record, sender: Sender, is_echo: bool, now: float
    ) -> None:
        held = ground.holdings.find(record)
        if held is not None:
            self._agree(ground, held, record, sender, is_echo, now)
            return
        claims = ground.claims.get(record.owner)
        if claims is None or record.ttl == 0 or record.type == NSEC:
            return
        elsewhere = self._held_anywhere(record)
        if elsewhere is not None:
            self._rescue(ground, record, elsewhere, now)
        elif is_echo or ground.retired.has((record.identity(), True), now):
            for held in ground.holdings.members(record.owner, record.type):
                ground.announcer.owe(held)  # Peers have just heard our old value again.
        else:
            for claim in list(claims):
                if not claim.is_true_of_host(record):
                    self._challenge(claim, record, sender)

    def judge_probe(
        self, ground: Ground, records: list[Record], sender: Sender, now: float
    ) -> None:
        by_owner: dict[Name, list[Record]] = {}
        for record in records:
            if record.owner in ground.claims:
                by_owner.setdefault(record.owner, []).append(record)
        for owner, theirs in by_owner.items():
            if sender.is_this_host:  # Another stack here: our own echoes do not get this far.
                for claim in list(ground.claims[owner]):
                    if claim.active and all(claim.is_true_of_host(each) for each in theirs):
                        claim.share_name(theirs)
            if all(self._is_ours(ground, record, now) for record in theirs):
                continue
            for claim in list(ground.claims[owner]):
                if owner in claim.reverse:
                    claim.withhold([claim.reverse[owner]])
                elif not claim.active and claim.probes_sent:
                    # One that still waits must not yield, or a crowd would keep it waiting.
                    ours = tiebreakers(claim.unique[owner], ground.outlet.limit)
                    if _ranked(ours) < _ranked(theirs):
                        self._prober.yield_tiebreak(claim)

    def _agree(
        self, ground: Ground, held: Held, record: Record, sender: Sender, is_echo: bool, now: float
    ) -> None:
        if not held.active:
            if sender.is_this_host and not is_echo and record.ttl and record.type in (A, AAAA):
                for claim in ground.claims.get(record.owner, ()):
                    claim.vouched[record.identity()] = record
        elif 2 * record.ttl < held.record.ttl:
            ground.announcer.correct(held, now)
        elif record.ttl >= held.record.ttl and not is_echo and sender.destination is None:
            if sender.family == IPV4:  # §7.4
                held.overheard_ipv4 = now
            else:
                held.overheard_ipv6 = now

    def _rescue(self, ground: Ground, record: Record, origin: Held, now: float) -> None:
        """§14: a bridge has brought our addresses from another link, and they flush those here.

        A rescue gets no rescue in return, or a slow repeater would keep the exchange going.
        """
        members = ground.holdings.members(record.owner, record.type)
        at_risk = [held for held in members if now - held.sent_at >= RATE_LIMIT]
        if record.unique and at_risk and not origin.sent_as_rescue:
            for held in ground.announcer.send(at_risk, ground.outlet.families):
                held.sent_as_rescue = True

    def _challenge(self, claim: Claim, record: Record, sender: Sender) -> None:
        link = claim.ground.outlet.link
        reverse = claim.reverse.get(record.owner)
        ours = claim.unique.get(record.owner, [])
        if reverse is not None and reverse.type == record.type:
            self._diagnostics.conflict(record, link, sender)
            claim.withhold([reverse])
        elif ours and not claim.active and claim.probes_sent:  # §8.1
            self._prober.note_conflict()
            self._diagnostics.conflict(record, link, sender)
            claim.on_lost(record, sender.address)
        elif claim.active and any(each.type == record.type for each in ours):  # §9
            self._prober.note_conflict()
            self._diagnostics.conflict(record, link, sender)
            self._prober.start(claim)

    def _held_anywhere(self, record: Record) -> Held | None:
        for ground in self._grounds:
            held = ground.holdings.find(record)
            if held is not None and ground.outlet.families:
                return held
        return None

    def _is_ours(self, ground: Ground, record: Record, now: float) -> bool:
        retired = any(ground.retired.has((record.identity(), sent), now) for sent in (True, False))
        return retired or self._held_anywhere(record) is not None


def _ranked(records: list[Record]) -> list[tuple[int, bytes]]:
    """§8.2.1: the list that compares later wins."""
    return sorted([(record.type, record.data) for record in records])
