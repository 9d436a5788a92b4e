"""A record together with where and when it was learnt."""

from dnssdd.core.links import Link
from dnssdd.wire.records import Record


class Answer:
    """One member of a watched set. The same object is reported until it is removed."""

    __slots__ = ("families", "heard", "link", "own", "record", "since", "validated")

    def __init__(self, record: Record, link: Link | None, now: float) -> None:
        self.record = record
        self.link = link  # `None` from unicast DNS. Only its index and name stay current.
        self.since = now  # When it was first heard,
        self.heard = now  # and when last.
        self.families = 0  # The address families that carried it.
        self.own = False  # Whether this daemon publishes it.
        self.validated = False  # Whether the resolver vouched for it with DNSSEC.
