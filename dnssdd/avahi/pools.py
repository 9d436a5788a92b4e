"""Names that several entry groups fill together, as when each adds one address of a host.

To the link they are one set with one owner, so they must be one publication.
"""

from collections.abc import Callable

from dnssd_client.errors import DnssdError
from dnssd_client.requests import Interfaces
from dnssdd.core.verbs import Group, OnOutcome, Publication
from dnssdd.discovery.context import Context


class Share:
    """One group's part of a pool. It behaves as a publication of its own."""

    def __init__(self, pool: "Pool", on_outcome: OnOutcome) -> None:
        self.on_outcome = on_outcome
        self._pool = pool

    def update(self, group: Group) -> None:
        self._pool.hold(self._pool.shares | {self: group})

    def cancel(self) -> None:
        if self in self._pool.shares:
            self._pool.hold({key: each for key, each in self._pool.shares.items() if key != self})


class Pool:
    def __init__(
        self, context: Context, interfaces: Interfaces, on_empty: Callable[[], object]
    ) -> None:
        self.shares: dict[Share, Group] = {}
        self._context = context
        self._interfaces = interfaces
        self._on_empty = on_empty
        self._publication: Publication | None = None
        self._established = False

    def join(self, group: Group, on_outcome: OnOutcome) -> Share:
        """Raises `DnssdError`, and then changes nothing."""
        share = Share(self, on_outcome)
        share.update(group)
        if self._established:
            self._context.defer(self._confirm)
        return share

    def hold(self, shares: dict[Share, Group]) -> None:
        records = {each.identity(): each for group in shares.values() for each in group.records}
        whole = Group(tuple(records.values()), probe=any(each.probe for each in shares.values()))
        if self._publication is None:
            multicast = self._context.multicast
            self._publication = multicast.publish(whole, self._outcome, self._interfaces)
        elif shares:
            self._publication.update(whole)
        else:
            self._publication.cancel()
            self._on_empty()
        self.shares = shares

    def _confirm(self) -> None:
        self._outcome(None)

    def _outcome(self, error: DnssdError | None) -> None:
        self._established = error is None
        for share in list(self.shares):
            if share in self.shares:
                share.on_outcome(error)
