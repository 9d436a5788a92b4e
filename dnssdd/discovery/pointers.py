"""The names that PTR records point to, gathered from a changing set of watches."""

from collections.abc import Callable, Collection
from functools import partial

from dnssd_client.requests import Interfaces
from dnssdd.core.answers import Answer
from dnssdd.core.verbs import Backend, Status
from dnssdd.discovery.live import Feed, Progress
from dnssdd.wire.names import Name
from dnssdd.wire.records import PTR

MAX_WATCHES = 2048  # For one operation. The network chooses these names, and each is a question.


class Pointers:
    """Merges PTR answers by a key, whichever watch or link they come from.

    `key_of` gives the key for an answer and the name that was watched, or `None` for junk.
    `on_change` gets a key and the answers that now have it: none when it is gone.
    """

    def __init__(
        self,
        progress: Progress,
        interfaces: Interfaces,
        key_of: Callable[[Answer, Name], bytes | None],
        on_change: Callable[[bytes, Collection[Answer]], None],
        report_outages: bool = True,
    ) -> None:
        self._progress = progress
        self._interfaces = interfaces
        self._key_of = key_of
        self._on_change = on_change
        self._report_outages = report_outages
        self._feeds: dict[Name, Feed] = {}
        self._waiting: dict[Name, tuple[Backend, Name]] = {}  # For a place among the feeds.
        self._answers: dict[bytes, dict[Answer, None]] = {}

    def watch(self, backend: Backend, name: Name, optional: bool = False) -> None:
        folded = name.lower()
        if folded in self._feeds:
            return
        if len(self._feeds) >= MAX_WATCHES:
            self._waiting[folded] = (backend, name)
            return
        self._progress.expect((self, folded), optional)
        feed = Feed(partial(self._answer, folded), partial(self._status, folded))
        self._feeds[folded] = feed
        feed.start(backend, name, PTR, self._interfaces)

    def unwatch(self, name: Name) -> None:
        """Stop watching, and report what only this name gave as gone."""
        folded = name.lower()
        self._waiting.pop(folded, None)
        feed = self._feeds.pop(folded, None)
        if feed is not None:
            feed.cancel()
            self._progress.forget((self, folded))
            for answer in feed.answers:
                self._answer(folded, answer, False)
            if self._waiting:
                backend, waiting = self._waiting.popitem()[1]
                self.watch(backend, waiting, optional=True)

    def watched(self) -> list[Name]:
        return [*self._feeds, *self._waiting]

    def cancel(self) -> None:
        self._waiting.clear()
        while self._feeds:
            self._feeds.popitem()[1].cancel()

    def _answer(self, watched: Name, answer: Answer, present: bool) -> None:
        key = self._key_of(answer, watched)
        if key is None:
            return
        answers = self._answers.get(key)
        if answers is None:
            answers = self._answers[key] = {}
        if present:
            answers[answer] = None
        else:
            answers.pop(answer, None)
        if not answers:
            del self._answers[key]
        self._on_change(key, answers)

    def _status(self, watched: Name, status: Status) -> None:
        if status.outage is not None and not self._report_outages:
            status = Status(settled=True)
        self._progress.update((self, watched), status)
