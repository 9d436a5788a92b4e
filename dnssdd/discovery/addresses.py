"""The addresses of a host."""

from collections.abc import Callable, Iterable
from socket import AF_INET, AF_INET6, inet_ntop

from dnssd_client.requests import Interfaces
from dnssdd.core.answers import Answer
from dnssdd.core.verbs import Backend, Status
from dnssdd.discovery.live import Feed
from dnssdd.wire.names import Name
from dnssdd.wire.records import AAAA, A

# After one family, how long to wait for the other from a host that sends no NSEC.
_OTHER_FAMILY_WAIT = 0.1


class Addresses:
    """Watches both families of one name."""

    __slots__ = ("_on_change", "ipv4", "ipv6")

    def __init__(
        self, backend: Backend, name: Name, interfaces: Interfaces, on_change: Callable[[], None]
    ) -> None:
        self._on_change = on_change
        self.ipv4 = Feed(self._answer, self._status)
        self.ipv6 = Feed(self._answer, self._status)
        self.ipv4.start(backend, name, A, interfaces)
        self.ipv6.start(backend, name, AAAA, interfaces)

    def cancel(self) -> None:
        self.ipv4.cancel()
        self.ipv6.cancel()

    def answers(self) -> list[Answer]:
        return [*self.ipv4.answers, *self.ipv6.answers]

    def complete_at(self) -> float | None:
        """When to stop waiting for more: 0 if both families are known, `None` if neither is."""
        ipv4, ipv6 = self.ipv4, self.ipv6
        if (ipv4.answers or ipv4.status.absent) and (ipv6.answers or ipv6.status.absent):
            return 0.0
        answers = ipv4.answers or ipv6.answers
        return other_family_due(answers) if answers else None

    def status(self) -> Status:
        ipv4, ipv6 = self.ipv4.status, self.ipv6.status
        absent = ipv4.absent and ipv6.absent
        return Status(ipv4.settled and ipv6.settled, absent, ipv4.outage or ipv6.outage)

    def _answer(self, answer: Answer, present: bool) -> None:
        self._on_change()

    def _status(self, status: Status) -> None:
        self._on_change()


def other_family_due(answers: Iterable[Answer]) -> float:
    """When to stop waiting for the family that these addresses are not of."""
    return min([answer.since for answer in answers]) + _OTHER_FAMILY_WAIT


def address_texts(answers: Iterable[Answer]) -> list[str]:
    """IPv4 first, and link-local IPv6 last with the link that it was heard on as its scope."""
    ranked = set()
    for answer in answers:
        data = answer.record.data
        if len(data) == 4:
            ranked.add((0, inet_ntop(AF_INET, data)))
        elif data[0] == 0xFE and data[1] & 0xC0 == 0x80:
            scope = "" if answer.link is None else "%" + answer.link.name
            ranked.add((2, inet_ntop(AF_INET6, data) + scope))
        else:
            ranked.add((1, inet_ntop(AF_INET6, data)))
    return [text for _, text in sorted(ranked)]
