"""Resolving a service instance to its targets, addresses and TXT records (RFC 6763 §5, §6)."""

from collections.abc import Callable

from dnssd_client.messages import ServiceItem, TargetItem
from dnssd_client.requests import Interfaces
from dnssd_client.txt import Txt
from dnssdd.core.answers import Answer
from dnssdd.core.timers import NEVER, Timer
from dnssdd.core.verbs import Backend, Status
from dnssdd.discovery.addresses import Addresses, address_texts
from dnssdd.discovery.context import Context
from dnssdd.discovery.live import Feed, interface_names, link_index, preferred
from dnssdd.discovery.naming import InstanceName
from dnssdd.wire.names import ROOT, Name, to_text
from dnssdd.wire.records import PTR, SRV, TXT, read_srv, read_txt

_PATIENCE = 2.0  # How long a missing TXT record or address holds back the rest.
_BURST = 1.0  # RFC 6762 §10.2: records heard this close together belong together.
_MAX_TARGETS = 32  # Each costs two more questions.


class InstanceResolver:
    """Keeps `item` and `status` current, and calls `listeners` after either has changed.

    Both are already set from the cache when the constructor returns.
    """

    def __init__(
        self,
        context: Context,
        backend: Backend,
        full_name: Name,
        parts: InstanceName,
        txtvers: frozenset[int] | None,
        interfaces: Interfaces,
    ) -> None:
        self.listeners: dict[Callable[[], None], None] = {}
        self.item: ServiceItem | None = None
        self.status = Status()
        self._context = context
        self._backend = backend
        self._full_name = full_name
        self._parts = parts
        self._txtvers = txtvers
        self._interfaces = interfaces
        self._hosts: dict[Name, Addresses] = {}
        self._draws: dict[bytes, float] = {}
        self._report_by = NEVER
        self._timer: Timer | None = None
        self._doubted = False
        self._srv = Feed(self._srv_answer, self._status)
        self._txt = Feed(self._answer, self._status)
        self._srv.start(backend, full_name, SRV, interfaces)
        self._txt.start(backend, full_name, TXT, interfaces)
        self._evaluate()

    def cancel(self) -> None:
        self._srv.cancel()
        self._txt.cancel()
        self._follow([])
        self._wait_until(NEVER)

    def _srv_answer(self, answer: Answer, present: bool) -> None:
        link = answer.link
        if not (present or link is None or link.index in map(link_index, self._srv.answers)):
            self._doubt_pointers(frozenset([link.name]))
        self._changed()

    def _doubt_pointers(self, interfaces: Interfaces) -> None:
        """RFC 6762 §10.4: what does not resolve should leave the lists too."""
        self._backend.reconfirm(self._parts.parent, PTR, self._full_name, interfaces)

    def _answer(self, answer: Answer, present: bool) -> None:
        self._changed()

    def _status(self, status: Status) -> None:
        self._changed()

    def _changed(self) -> None:
        if self.listeners:
            self._context.defer(self._refresh)

    def _refresh(self) -> None:
        if self.listeners:
            before = self.item, self.status
            self._evaluate()
            if (self.item, self.status) != before:
                for listener in list(self.listeners):
                    if listener in self.listeners:
                        listener()

    def _evaluate(self) -> None:
        # RFC 2782: the target "." says that the service is not there.
        srvs = [a for a in _current(self._srv) if a.record.data[6:] != ROOT]
        targets = self._in_order(srvs)
        self._follow(targets)
        wait_until = NEVER
        if srvs:
            self._doubted = False
            now = self._context.timers.now()
            self._report_by = min(self._report_by, now + _PATIENCE)
            ready_at = min(self._report_by, self._complete_at())
            settled = ready_at <= now
            if settled:
                self._report_by = 0.0
                self.item = self._describe(srvs, targets)
            else:
                wait_until = ready_at
        else:
            settled = self._srv.status.settled
            if (settled or self.item is not None) and not self._doubted:
                self._doubted = True
                self._doubt_pointers(self._interfaces)
            self.item = None
            self._report_by = NEVER
        self._wait_until(wait_until)
        source = self._srv.status
        self.status = Status(settled, source.absent and not srvs, source.outage)

    def _wait_until(self, when: float) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
        if when != NEVER:
            self._timer = self._context.timers.call_at(when, self._refresh)

    def _complete_at(self) -> float:
        if not (self._txt.answers or self._txt.status.absent):
            return NEVER
        times = [host.complete_at() for host in self._hosts.values()]
        return max([NEVER if time is None else time for time in times])

    def _in_order(self, srvs: list[Answer]) -> list[Answer]:
        """One answer per target, by priority and then at random by weight (RFC 2782)."""
        distinct = _distinct(srvs)[:_MAX_TARGETS]
        if len(distinct) < 2:
            return distinct
        newest = distinct[0].heard
        draws = {}
        for answer in distinct:
            # The earliest of exponential draws wins in proportion to its rate. Each draw is
            # kept, so that the order does not change with every update.
            value, weight = answer.record.value, read_srv(answer.record.data).weight
            draw = self._context.rng.expovariate(weight) if weight else NEVER
            draws[value] = self._draws.get(value, draw)
        self._draws = draws
        return sorted(
            distinct,
            key=lambda a: (a.record.data[:2], a.heard < newest - _BURST, draws[a.record.value]),
        )

    def _follow(self, targets: list[Answer]) -> None:
        wanted = {answer.record.value[6:]: answer.record.data[6:] for answer in targets}
        for key in [key for key in self._hosts if key not in wanted]:
            self._hosts.pop(key).cancel()
        for key, name in wanted.items():
            if key not in self._hosts:
                backend = self._context.backend_for(name, self._backend)
                self._hosts[key] = Addresses(backend, name, self._interfaces, self._changed)

    def _describe(self, srvs: list[Answer], targets: list[Answer]) -> ServiceItem | None:
        txts = _distinct(_current(self._txt))
        records = [read_txt(answer.record.data) for answer in txts] or [[]]
        if self._txtvers is not None:
            records = [strings for strings in records if _has_version(strings, self._txtvers)]
            if not records:
                return None

        sources = srvs + txts
        described: list[TargetItem] = []
        for target in targets:
            # The same host name on another link may be another host (RFC 6762 §14).
            value = target.record.value
            links = {link_index(answer) for answer in srvs if answer.record.value == value}
            known = self._hosts[value[6:]].answers()
            addresses = preferred([a for a in known if 0 in links or link_index(a) in links])
            sources += addresses
            srv = read_srv(target.record.data)
            described.append(
                {
                    "host": to_text(srv.target),
                    "port": srv.port,
                    "priority": srv.priority,
                    "weight": srv.weight,
                    "addresses": address_texts(addresses),
                }
            )
        return {
            "name": self._parts.name,
            "type": self._parts.type,
            "domain": self._parts.domain,
            "interfaces": interface_names(srvs),
            "targets": described,
            "txt": records,
            "validated": all(answer.validated for answer in sources),
        }


def _current(feed: Feed) -> list[Answer]:
    """The latest first, and without those that a cache flush is about to remove."""
    answers = preferred(feed.answers)
    if len(answers) < 2:
        return answers
    answers.sort(key=lambda answer: -answer.heard)
    flushed: dict[int, float] = {}
    for answer in answers:
        if answer.record.unique and not answer.own:
            flushed.setdefault(link_index(answer), answer.heard - _BURST)
    return [a for a in answers if a.heard >= flushed.get(link_index(a), -NEVER)]


def _distinct(answers: list[Answer]) -> list[Answer]:
    by_value: dict[bytes, Answer] = {}
    for answer in answers:
        by_value.setdefault(answer.record.value, answer)
    return list(by_value.values())


def _has_version(strings: list[bytes], versions: frozenset[int]) -> bool:
    """RFC 6763 §6.7. A record that states no version passes."""
    txt = Txt(strings)
    if "txtvers" not in txt:
        return True
    stated = txt.raw("txtvers") or b""
    return stated.isdigit() and int(stated) in versions
