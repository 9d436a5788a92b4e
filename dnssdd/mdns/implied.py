"""What the names of cached PTR records imply about service types and subtypes."""

from typing import Final

from dnssd_client.names import LOCAL, PROTOCOLS
from dnssdd.core.answers import Answer
from dnssdd.mdns.outlet import Outlet
from dnssdd.mdns.watches import ADDED, REMOVED, Watches
from dnssdd.wire.names import Name, from_labels, from_text, to_labels
from dnssdd.wire.records import OTHER_TTL, PTR, Record

TYPE_ENUMERATION: Final = from_text("_services._dns-sd._udp.local")


class Implied:
    """Many devices never announce their type (RFC 6763 §9), so an instance stands in for that.

    These answers are for our own watchers only, and are never sent.
    """

    def __init__(self, outlet: Outlet, watches: Watches) -> None:
        self._outlet = outlet
        self._watches = watches
        self.types: dict[Name, Answer] = {}
        self.subtypes: dict[Name, dict[Name, None]] = {}  # By the name of their type.

    def name_appeared(self, owner: Name, now: float) -> None:
        labels = to_labels(owner)
        if len(labels) == 3 and labels[1] in PROTOCOLS and labels[2:] == LOCAL:
            answer = Answer(Record(TYPE_ENUMERATION, PTR, owner, OTHER_TTL), self._outlet.link, now)
            answer.families = self._outlet.families
            self.types[owner] = answer
            self._watches.notify(answer, ADDED)
        elif len(labels) > 2 and labels[1] == b"_sub":
            self.subtypes.setdefault(from_labels(labels[2:]), {})[owner] = None

    def name_vanished(self, owner: Name) -> None:
        labels = to_labels(owner)
        if owner in self.types:
            self._watches.notify(self.types.pop(owner), REMOVED)
        elif len(labels) > 2 and labels[1] == b"_sub":
            parent = from_labels(labels[2:])
            del self.subtypes[parent][owner]
            if not self.subtypes[parent]:
                del self.subtypes[parent]
