"""The names that PTR records point to, gathered from a changing set of watches."""

from collections.abc import Callable, Collection
from functools import partial

from dnssd_client.requests import Interfaces
from dnssdd.core.answers import Answer
from dnssdd.core.verbs import Backend, Cancellable, Status
from dnssdd.discovery.live import Progress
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
        self._watches: dict[Name, Cancellable] = {}
        self._sources: dict[bytes, dict[Answer, Name]] = {}

    def watch(self, backend: Backend, name: Name, optional: bool = False) -> None:
        folded = name.lower()
        if folded not in self._watches and len(self._watches) < MAX_WATCHES:
            self._progress.expect((self, folded), optional)
            on_answer, on_status = partial(self._answer, folded), partial(self._status, folded)
            self._watches[folded] = backend.watch(name, PTR, on_answer, on_status, self._interfaces)

    def unwatch(self, name: Name) -> None:
        """Stop watching, and report what only this name gave as gone."""
        folded = name.lower()
        if folded in self._watches:
            self._watches.pop(folded).cancel()
            self._progress.forget((self, folded))
            sources = self._sources.values()
            for answer in [a for known in sources for a, name in known.items() if name == folded]:
                self._answer(folded, answer, False)

    def watched(self) -> list[Name]:
        return list(self._watches)

    def cancel(self) -> None:
        while self._watches:
            self._watches.popitem()[1].cancel()

    def _answer(self, watched: Name, answer: Answer, present: bool) -> None:
        key = self._key_of(answer, watched)
        if key is None:
            return
        sources = self._sources.get(key)
        if sources is None:
            sources = self._sources[key] = {}
        if present:
            sources[answer] = watched
        else:
            sources.pop(answer, None)
        if not sources:
            del self._sources[key]
        self._on_change(key, sources)

    def _status(self, watched: Name, status: Status) -> None:
        if status.outage is not None and not self._report_outages:
            status = Status(settled=True)
        self._progress.update((self, watched), status)
