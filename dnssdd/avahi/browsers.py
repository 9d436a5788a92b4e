"""The four browsers. Each reports one record set, once for every interface and protocol."""

from typing import Any

from dnssd_client.errors import LimitExceeded
from dnssdd.avahi import names
from dnssdd.avahi.asker import Asker
from dnssdd.avahi.errors import Fault, require
from dnssdd.avahi.names import escaped
from dnssdd.avahi.numbers import UNSPECIFIED, Result
from dnssdd.avahi.scope import Place, Scope, own_answers, result_flags
from dnssdd.core.answers import Answer
from dnssdd.core.timers import Alarm
from dnssdd.core.verbs import Cancellable, Status
from dnssdd.discovery.domains import KINDS
from dnssdd.discovery.live import link_index
from dnssdd.discovery.naming import TYPE_ENUMERATION, is_service_type, split_instance
from dnssdd.wire.names import Name, is_reverse, to_labels
from dnssdd.wire.packet import CLASS_IN
from dnssdd.wire.records import ANY, PTR, SRV, Record

Item = tuple[Any, ...]  # The arguments of ItemNew between the protocol and the flags.

# The latest moment for AllForNow, in seconds.
_MULTICAST_WAIT = 1.0
_UNICAST_WAIT = 5.0
_DOMAIN_LABELS = list(KINDS.values())  # Avahi numbers them in the order of RFC 6763 §11.


class _Sighting:
    """One record on one link. Several answers may carry it, such as ours and a peer's."""

    __slots__ = ("answers", "item", "places")

    def __init__(self, item: Item) -> None:
        self.item = item
        self.answers: dict[Answer, None] = {}
        self.places: list[Place] = []  # Where the client has been told of it.


class Browser:
    """The constructors check their arguments; nothing is asked or reported before `start`."""

    def __init__(self, asker: Asker, scope: Scope, name: Name, record_type: int = PTR) -> None:
        self._asker = asker
        self._scope = scope
        self._name = name
        self._type = record_type
        self._backend = scope.backend_for(name)
        self._sightings: dict[tuple[int, bytes], _Sighting] = {}
        self._watch: Cancellable | None = None
        self._all_for_now = Alarm(scope.context.timers, self._announce_all)
        self._cache_exhausted = self._announced = self._ended = False

    def start(self) -> None:
        context = self._scope.context
        self._watch = self._backend.watch(
            self._name, self._type, self._answer, self._status, self._scope.interfaces
        )
        if self._ended:
            self._watch.cancel()
            return
        self._cache_exhausted = True
        self._asker.emit("CacheExhausted")
        wait = _MULTICAST_WAIT if self._backend is context.multicast else _UNICAST_WAIT
        self._all_for_now.ring_by(context.timers.now() + wait)

    def cancel(self) -> None:
        self._ended = True
        self._all_for_now.cancel()
        self._sightings.clear()
        self._asker.claim.hold("results", 0)
        if self._watch is not None:
            self._watch.cancel()

    def _item(self, record: Record) -> Item | None:
        """`None` for a record that this API cannot express."""
        raise NotImplementedError

    def _flags(self, answer: Answer) -> int:
        return result_flags(answer, cached=not self._cache_exhausted)

    def _answer(self, answer: Answer, present: bool) -> None:
        key = link_index(answer), answer.record.value
        if (sighting := self._sightings.get(key)) is None:
            if self._ended or not present or (item := self._item(answer.record)) is None:
                return
            sighting = self._sightings[key] = _Sighting(item)
        if present:
            sighting.answers[answer] = None
        else:
            sighting.answers.pop(answer, None)
        if not sighting.answers:
            del self._sightings[key]
        try:
            self._asker.claim.hold("results", len(self._sightings))
        except LimitExceeded:
            self.cancel()
            self._asker.emit("Failure", Fault.TOO_MANY_OBJECTS.value)
        else:
            self._report(sighting, answer)

    def _report(self, sighting: _Sighting, cause: Answer) -> None:
        before = sighting.places
        now = {place for answer in sighting.answers for place in self._scope.places(answer)}
        sighting.places = sorted(now)
        for place in before:
            if place not in now:
                flags = result_flags(cause, cached=False) & ~Result.LOCAL
                self._asker.emit("ItemRemove", *place, *sighting.item, flags)
        for place in sighting.places:
            if place not in before:
                self._asker.emit("ItemNew", *place, *sighting.item, self._flags(cause))

    def _status(self, status: Status) -> None:
        # On the link the full second is given, unless the question is older than this browser.
        may_hurry = self._backend is not self._scope.context.multicast or not self._cache_exhausted
        if (status.settled or status.outage) and may_hurry and not (self._announced or self._ended):
            self._all_for_now.ring_soon()

    def _announce_all(self) -> None:
        self._announced = True
        self._asker.emit("AllForNow")


class DomainBrowser(Browser):
    def __init__(
        self, asker: Asker, interface: int, protocol: int, domain: str, kind: int, flags: int
    ) -> None:
        scope = Scope(asker.discovery.context, interface, protocol, flags)
        require(0 <= kind < len(_DOMAIN_LABELS), Fault.INVALID_FLAGS, f"no browser type {kind}")
        labels = (_DOMAIN_LABELS[kind], b"_dns-sd", b"_udp", *names.parse_domain(domain))
        super().__init__(asker, scope, names.joined(labels))
        self._lists_static = kind == 0

    def start(self) -> None:
        if self._lists_static:
            sources = self._asker.discovery.domain_sources
            sources.subscribe(self._report_static)
            sources.unsubscribe(self._report_static)
        super().start()

    def _report_static(self) -> None:
        sources = self._asker.discovery.domain_sources
        for domain in dict.fromkeys(name.lower() for name in sources.configured + sources.parents):
            if not is_reverse(domain):
                text = escaped(to_labels(domain))
                self._asker.emit("ItemNew", UNSPECIFIED, UNSPECIFIED, text, Result.STATIC.value)

    def _item(self, record: Record) -> Item | None:
        labels = to_labels(record.data)
        return (escaped(labels),) if labels else None

    def _flags(self, answer: Answer) -> int:
        return super()._flags(answer) & ~Result.LOCAL


class ServiceTypeBrowser(Browser):
    def __init__(
        self, asker: Asker, interface: int, protocol: int, domain: str, flags: int
    ) -> None:
        scope = Scope(asker.discovery.context, interface, protocol, flags)
        self._domain = names.parse_domain(domain)
        super().__init__(asker, scope, names.joined(TYPE_ENUMERATION + self._domain))

    def _item(self, record: Record) -> Item | None:
        # Only two labels count (RFC 6763 §9), so the link cannot steer clients to other domains.
        labels = to_labels(record.data)[:2]
        # `avahi-browse -a` gives up at the first type that it is then not allowed to browse.
        if is_service_type(labels) and all(map(names.is_type_label, labels)):
            return escaped(labels), escaped(self._domain)
        return None

    def _flags(self, answer: Answer) -> int:
        return super()._flags(answer) & ~Result.LOCAL


class ServiceBrowser(Browser):
    def __init__(
        self, asker: Asker, interface: int, protocol: int, type: str, domain: str, flags: int
    ) -> None:
        scope = Scope(asker.discovery.context, interface, protocol, flags)
        labels = names.parse_type(type, strict=False) + names.parse_domain(domain)
        super().__init__(asker, scope, names.joined(labels))

    def _item(self, record: Record) -> Item | None:
        parts = split_instance(record.data)
        # A D-Bus string is UTF-8 without zeros.
        if parts is None or not isinstance(parts.name, str) or "\0" in parts.name:
            return None
        labels = to_labels(parts.parent)
        return parts.name, escaped(labels[:2]), escaped(labels[2:])

    def _flags(self, answer: Answer) -> int:
        flags = super()._flags(answer) & ~Result.LOCAL
        if answer.own:
            for srv in own_answers(self._scope.context, answer.record.data, SRV):
                flags |= self._asker.service_flags(srv.record)
        return flags


class RecordBrowser(Browser):
    def __init__(
        self,
        asker: Asker,
        interface: int,
        protocol: int,
        name: str,
        record_class: int,
        record_type: int,
        flags: int,
    ) -> None:
        owner = names.parse_record_name(name)
        scope = Scope(asker.discovery.context, interface, protocol, flags)
        require(ANY not in (record_class, record_type), Fault.IS_PATTERN, "ANY cannot be browsed")
        require(record_class == CLASS_IN, Fault.INVALID_DNS_CLASS, "the class must be IN")
        super().__init__(asker, scope, owner, record_type)

    def _item(self, record: Record) -> Item:
        return escaped(to_labels(record.name)), CLASS_IN, record.type, record.data

    def _flags(self, answer: Answer) -> int:
        return super()._flags(answer) | (Result.OUR_OWN if self._asker.owns(answer.record) else 0)
