"""What to ask of a zone, given what we want there, what we may have put there, and what is there.

Records are handled in claims. A claim is a unique name with its records and the PTR records that
point at it; or else a single shared record.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Final

from dnssdd.wire import names
from dnssdd.wire.names import Name
from dnssdd.wire.records import PTR, SRV, Identity, Record

ClaimKey = Name | Identity
Claim = dict[Identity, Record]
Claims = dict[ClaimKey, Claim]

_TYPE_ENUMERATION: Final = names.from_text("_services._dns-sd._udp")[:-1]  # RFC 6763 §9


@dataclass
class Change:
    """One atomic update: its prerequisites (RFC 2136 §2.4), then its effects (§2.5)."""

    unused_names: list[Name] = field(default_factory=list)
    empty_sets: list[tuple[Name, int]] = field(default_factory=list)
    exact_sets: list[Record] = field(default_factory=list)
    deletions: list[Record] = field(default_factory=list)
    additions: list[Record] = field(default_factory=list)


class Verdict(Enum):
    DONE = auto()
    NAME_IN_USE = auto()  # One of `unused_names` is.
    OTHERWISE = auto()  # Another prerequisite does not hold.


def split_into_claims(records: Iterable[Record]) -> Claims:
    records = list(records)
    unique_names = {record.owner for record in records if record.unique}
    claims: Claims = {}
    for record in records:
        key: ClaimKey = record.identity()
        if record.owner in unique_names:
            key = record.owner
        elif record.type == PTR and record.value in unique_names:
            key = record.value
        claims.setdefault(key, {})[record.identity()] = record
    return claims


def types_at(name: Name, claim: Claim) -> set[int]:
    return {record.type for record in claim.values() if record.owner == name}


def is_type_enumeration(record: Record) -> bool:
    return record.type == PTR and record.owner.startswith(_TYPE_ENUMERATION)


def is_ours(found: list[Record], written: Claim) -> bool:
    """Whether a name is ours, going by the records found at it.

    Rivals may well have equal TXT records, so where there is an SRV record, that decides.
    """
    evidence = [record for record in found if record.type == SRV] or found
    return any(record.identity() in written for record in evidence)


def plan_removal(key: ClaimKey, written: Claim, found: list[Record]) -> Change:
    """Take a claim out of the zone, but for whatever others have come to rely on."""
    records = list(written.values())
    if not isinstance(key, bytes):
        # The type stays listed while any host has an instance of it.
        instances = [(record.data, PTR) for record in records if is_type_enumeration(record)]
        return Change(empty_sets=instances, deletions=records)
    if is_ours(found, written):
        return Change(exact_sets=found, deletions=records)
    if found:
        return Change()
    pointers = [record for record in records if record.owner != key]
    return Change(empty_sets=[(key, kind) for kind in types_at(key, written)], deletions=pointers)
