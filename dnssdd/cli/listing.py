"""Printing results and live sets, in either form, for every command that finds something."""

import argparse
import asyncio
import contextlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from dnssd_client.client import Client
from dnssd_client.errors import Unreachable
from dnssd_client.live import LiveSet
from dnssd_client.results import Event, NoticeKind
from dnssdd.cli.output import Columns, note, print_json, print_line, print_table, styled
from dnssdd.cli.session import stop_with_reader, until_stopped

T = TypeVar("T")

_MARKS = {"added": ("+", "green"), "updated": ("~", "yellow"), "removed": ("-", "red")}
_DETAIL_INDENT = "    "


class View(NamedTuple, Generic[T]):
    """How to show one kind of item: as JSON fields, or as a row with details below it."""

    fields: Callable[[T], dict[str, Any]]
    row: Callable[[T], Sequence[str]]
    details: Callable[[T], Iterable[Sequence[str]]] = lambda _: ()
    widths: Sequence[int] = ()  # To start a live list with, whose later rows are unknown.
    permanent: Sequence[T] = ()  # In every list, whatever the daemon reports.


def show(args: argparse.Namespace, view: View[T], items: Iterable[T], event: str) -> None:
    if args.json:
        for item in items:
            print_json({"event": event, **view.fields(item)})
        return
    columns = Columns()
    rows = [(columns.fit(view.row(item)), item) for item in items]
    for row, item in sorted(rows, key=lambda pair: [cell.casefold() for cell in pair[0]]):
        print_line(columns.line(row))
        print_table(view.details(item), indent=_DETAIL_INDENT)


async def show_settled(args: argparse.Namespace, view: View[T], live: LiveSet[T]) -> None:
    """The members once the set has settled, or at the timeout."""
    async with live:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(live.snapshot(), args.timeout)
        if live.outage and not live.settled and not live.members:
            raise Unreachable(live.outage)
        members = [*view.permanent, *(each for each in live.members if each not in view.permanent)]
        show(args, view, members, "added")
        if live.outage:
            note(f"the list may be incomplete: {live.outage}")
        elif not members and not args.json:
            note("nothing was found")


async def follow(
    args: argparse.Namespace, view: View[T], client: Client, live: LiveSet[T], added: str = "added"
) -> None:
    """Every event, until the command is stopped. `added` is that event's name in JSON."""
    columns = Columns(*view.widths)
    first = True

    def report(kind: str, item: T) -> None:
        if args.json:
            print_json({"event": added if kind == "added" else kind, **view.fields(item)})
        else:
            print_line(f"{styled(*_MARKS[kind])} {columns.line(view.row(item))}")
            if kind != "removed":
                print_table(view.details(item), indent=_DETAIL_INDENT)

    stop_with_reader()
    for item in view.permanent:
        report("added", item)
    async with until_stopped(client, args.timeout):
        async for change in live.with_notices():
            if not isinstance(change, Event):
                empty = change.kind is NoticeKind.SETTLED and not (view.permanent or live.members)
                if change.kind in (NoticeKind.OUTAGE, NoticeKind.RECOVERED):
                    note(change.message)
                elif empty and not args.json:
                    note("nothing so far; still listening (Ctrl-C stops)")
            elif change.item not in view.permanent:
                if first and not args.json:  # What was cached has arrived too: align with it.
                    first = False
                    for member in live.members:
                        columns.fit(view.row(member))
                report(change.kind, change.item)
