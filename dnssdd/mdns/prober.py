"""Probing for unique names, on all links in step (RFC 6762 §8.1)."""

from collections import deque
from random import Random
from typing import Final

from dnssdd.core.timers import Timers
from dnssdd.mdns.agenda import Agenda
from dnssdd.mdns.claim import Claim, Ground
from dnssdd.mdns.packing import Probe, probe_packets, tiebreakers
from dnssdd.mdns.recent import LONG_AGO
from dnssdd.wire.records import ANY, Question

_PROBES: Final = 3
_INTERVAL: Final = 0.25
_TIEBREAK_WAIT: Final = 1.0  # §8.2
_MAX_CONFLICTS: Final = 15
_CONFLICT_PERIOD: Final = 10.0
_SLOW_WAIT: Final = 5.0


class Prober:
    def __init__(self, timers: Timers, rng: Random) -> None:
        self.port_shared = False
        self._timers = timers
        self._rng = rng
        self._agenda: Agenda[Claim] = Agenda(timers, 1 / 256, self._step)
        self._next_start = LONG_AGO
        self._conflicts: deque[float] = deque(maxlen=_MAX_CONFLICTS)
        self._slow_until = LONG_AGO

    def start(self, claim: Claim) -> None:
        """Claims that start close together share their delay, and so their packets."""
        now = self._timers.now()
        earliest = now + _SLOW_WAIT if now < self._slow_until else now
        if not earliest <= self._next_start <= earliest + _INTERVAL:
            self._next_start = earliest + self._rng.uniform(0, _INTERVAL)
        self._begin(claim, self._next_start)

    def yield_tiebreak(self, claim: Claim) -> None:
        now = self._timers.now()
        self._begin(claim, now + (_SLOW_WAIT if now < self._slow_until else _TIEBREAK_WAIT))

    def stop(self, claim: Claim) -> None:
        self._agenda.discard(claim)

    def note_conflict(self) -> None:
        """After too many, stay slow until there has been none for a whole period."""
        now = self._timers.now()
        self._conflicts.append(now)
        too_many = (
            len(self._conflicts) == _MAX_CONFLICTS and now - self._conflicts[0] <= _CONFLICT_PERIOD
        )
        if too_many or now < self._slow_until:
            self._slow_until = now + _CONFLICT_PERIOD

    def _begin(self, claim: Claim, when: float) -> None:
        claim.deactivate()
        claim.probes_sent = 0
        self._agenda.file(claim, when)

    def _step(self, claims: list[Claim]) -> None:
        now = self._timers.now()
        probes: dict[Ground, dict[bytes, Probe]] = {}
        for claim in claims:
            if claim.probes_sent == _PROBES or not claim.unique:
                claim.activate()
                claim.on_probed()
                continue
            # Only the first asks for a unicast reply, so that we never depend on one (§15.1).
            unicast = claim.probes_sent == 0 and not self.port_shared
            outlet = claim.ground.outlet
            for owner, records in claim.unique.items():
                question = Question(records[0].name, ANY, unicast)
                probe = (question, tiebreakers(records, outlet.limit))
                probes.setdefault(claim.ground, {})[owner] = probe
                if unicast:
                    outlet.unicast_questions.note(owner, now)
            claim.probes_sent += 1
            self._agenda.file(claim, now + _INTERVAL)
        for ground, by_name in probes.items():
            for data in probe_packets(list(by_name.values()), ground.outlet.limit):
                ground.outlet.multicast(data, ground.outlet.families)
