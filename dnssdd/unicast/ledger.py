"""Puts claims into a zone and takes them out again, keeping account of which records are ours."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Final

from dnssd_client.errors import NameConflict, Unreachable
from dnssdd.unicast.changes import (
    Change,
    Claim,
    ClaimKey,
    Claims,
    Verdict,
    is_ours,
    is_type_enumeration,
    plan_removal,
    split_into_claims,
    types_at,
)
from dnssdd.unicast.journal import Journal
from dnssdd.unicast.settings import ServerDown
from dnssdd.wire import names
from dnssdd.wire.names import Name
from dnssdd.wire.packet import RECORD_HEADER_SIZE
from dnssdd.wire.records import Record

if TYPE_CHECKING:
    from dnssdd.unicast.primary import Session

_MAX_UPDATE_SIZE: Final = 60_000  # Leaves room for the header and the signature.
_MAX_RACES: Final = 3  # Times that a name may change between our look and our update.


class Ledger:
    """Each update is conditional on what was just read, so it never hits another's records."""

    def __init__(self, zone: Name, journal: Journal, on_change: Callable[[Record], None]) -> None:
        # What we have sent and not taken back. Where an answer was lost, it may never have arrived.
        self.written = split_into_claims(journal.read(zone))
        self._zone = zone
        self._journal = journal
        self._on_change = on_change

    def prepare(self, batch: list[Claims]) -> None:
        """Call this before `put`, and `tidy` after."""
        records = [r for claims in batch for claim in claims.values() for r in claim.values()]
        self._journal.write_ahead(self._zone, records)

    def tidy(self) -> None:
        self._journal.keep_only(self._zone, set().union(*self.written.values()))

    async def put(self, session: "Session", claims: Claims) -> None:
        """Make the zone hold these claims, all or none. Raises `NameConflict`."""
        for _ in range(_MAX_RACES):
            change, ours = await self._plan(session, claims)
            try:
                verdict = await session.update(change) if ours else Verdict.DONE
            except BaseException as error:
                if isinstance(error, ServerDown) or not isinstance(error, Exception):
                    for key, claim in ours.items():  # It may have gone through.
                        self.written[key] = self.written.get(key, {}) | claim
                raise
            if verdict is Verdict.NAME_IN_USE:
                taken = " or ".join(map(names.to_text, change.unused_names))
                raise NameConflict(f"{taken} is already in use")
            if verdict is Verdict.DONE:
                known = set().union(*[self.written.get(key, {}) for key in ours])
                self.written.update(ours)
                for record in change.deletions + change.additions:
                    if record in change.deletions or record.identity() not in known:
                        self._on_change(record)
                return
        raise self._busy()

    async def take_back_untouched(self, session: "Session", wanted_gone: Iterable[Name]) -> bool:
        """Remove as many names as fit one update, if all are as we left them; say if any went."""
        change, keys, size = Change(), [], 0
        for key in wanted_gone:
            records = self.written[key].values()
            size += 2 * sum(len(r.name) + RECORD_HEADER_SIZE + len(r.data) for r in records)
            if size > _MAX_UPDATE_SIZE:
                break
            keys.append(key)
            change.exact_sets += [record for record in records if record.owner == key]
            change.deletions += [r for r in records if not self._in_other_claim(r, key)]
        if not keys or await session.update(change) is not Verdict.DONE:
            return False
        self._forget(keys, change)
        return True

    async def take_back(self, session: "Session", key: ClaimKey) -> None:
        written = self.written[key]
        for _ in range(_MAX_RACES):
            found = await self._look(session, key)
            change = plan_removal(key, written, found)
            change.deletions = [r for r in change.deletions if not self._in_other_claim(r, key)]
            verdict = await session.update(change) if change.deletions else Verdict.DONE
            if verdict is Verdict.DONE or not change.exact_sets:
                self._forget([key], change)
                return
        raise self._busy()

    def must_wait(self, key: ClaimKey) -> bool:
        """Whether the claim lists a type of which we still have to remove an instance."""
        listed = {r.value for r in self.written[key].values() if is_type_enumeration(r)}
        return bool(listed) and any(
            owner in listed for claim in self.written.values() for owner, _, _ in claim
        )

    async def _plan(self, session: "Session", claims: Claims) -> tuple[Change, Claims]:
        """The update, and the claims that it makes ours."""
        change = Change()
        ours = {}
        for key, claim in claims.items():
            written = self.written.get(key, {})
            if isinstance(key, bytes):
                found = await self._look(session, key)
                if is_ours(found, written):
                    change.exact_sets += found
                else:
                    change.unused_names.append(_spelling(key, claim))
            elif not written and await self._belongs_to_another(session, claim):
                continue
            stale = [record for identity, record in written.items() if identity not in claim]
            change.deletions += [r for r in stale if not self._in_other_claim(r, key)]
            change.additions += claim.values()
            ours[key] = claim
        return change, ours

    async def _look(self, session: "Session", key: ClaimKey) -> list[Record]:
        """What a unique name now holds, of the types that we have written there."""
        if not isinstance(key, bytes):
            return []
        return await session.read(key, types_at(key, self.written.get(key, {})))

    def _forget(self, keys: Iterable[ClaimKey], change: Change) -> None:
        for key in keys:
            del self.written[key]
        for record in change.deletions:
            self._on_change(record)

    def _in_other_claim(self, record: Record, key: ClaimKey) -> bool:
        identity = record.identity()
        homes: list[ClaimKey] = [identity, record.owner, record.value]
        return any(identity in self.written.get(home, ()) for home in homes if home != key)

    async def _belongs_to_another(self, session: "Session", claim: Claim) -> bool:
        """Whether a shared record is there already. A type's listing belongs to all who use it."""
        ((identity, record),) = claim.items()
        if is_type_enumeration(record) or self._in_other_claim(record, identity):
            return False
        found = await session.read(record.name, [record.type])
        return any(each.identity() == identity for each in found)

    def _busy(self) -> Unreachable:
        return Unreachable(f"someone else keeps changing our names in {names.to_text(self._zone)}")


def _spelling(key: Name, claim: Claim) -> Name:
    return next(record.name for record in claim.values() if record.owner == key)
