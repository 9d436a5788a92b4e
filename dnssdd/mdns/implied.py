"""What the names of cached PTR records imply about service types and subtypes."""

from typing import Final

from dnssd_client.names import LOCAL, PROTOCOLS
from dnssdd.core.answers import Answer
from dnssdd.mdns.outlet import Outlet
from dnssdd.mdns.watches import ADDED, REMOVED, Watches
from dnssdd.wire.names import Name, from_text, to_labels
from dnssdd.wire.records import OTHER_TTL, PTR, Record

TYPE_ENUMERATION: Final = from_text("_services._dns-sd._udp.local")
_SUBTYPE_MARK: Final = b"\x04_sub"


class Implied:
    """Many devices never announce their type (RFC 6763 §9), so an instance stands in for that.

    These answers are for our own watchers only, and are never sent.
    """

    def __init__(self, outlet: Outlet, watches: Watches) -> None:
        self._outlet = outlet
        self._watches = watches
        self.types: dict[Name, Answer] = {}
        self.subtypes: dict[Name, dict[Name, None]] = {}  # By the name of their instance.

    def name_appeared(self, owner: Name, now: float) -> None:
        labels = to_labels(owner)
        if len(labels) == 3 and labels[1] in PROTOCOLS and labels[2:] == LOCAL:
            answer = Answer(Record(TYPE_ENUMERATION, PTR, owner, OTHER_TTL), self._outlet.link, now)
            answer.families = self._outlet.families
            self.types[owner] = answer
            self._watches.notify(answer, ADDED)

    def name_vanished(self, owner: Name) -> None:
        if owner in self.types:
            self._watches.notify(self.types.pop(owner), REMOVED)

    def pointer_appeared(self, pointer: Record) -> None:
        if _SUBTYPE_MARK in pointer.owner:
            self.subtypes.setdefault(pointer.value, {})[pointer.owner] = None

    def pointer_vanished(self, pointer: Record) -> None:
        if _SUBTYPE_MARK in pointer.owner:
            del self.subtypes[pointer.value][pointer.owner]
            if not self.subtypes[pointer.value]:
                del self.subtypes[pointer.value]
