"""`dnssd ui`"""

import argparse
import asyncio
import contextlib
import importlib.util
import os
import select
import sys
from collections.abc import Callable, Iterator

from dnssd_client.errors import DnssdError, InvalidArgument
from dnssd_client.requests import parse_browse
from dnssdd.cli.options import TYPE_HELP, add_options, checked
from dnssdd.cli.session import connected


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "types", nargs="*", metavar="TYPE", help=f"{TYPE_HELP}; with none, every type"
    )
    add_options(parser, "domain", "interface", "timeout", "socket")


async def run(args: argparse.Namespace) -> int | None:
    wanted = checked(parse_browse, types=args.types, domain=args.domain, interfaces=args.interfaces)
    if not importlib.util.find_spec("textual"):
        raise DnssdError("the window needs the ui extra: pip install 'dnssdd[ui]'")
    if not (sys.stdin.isatty() and sys.stderr.isatty()) or os.environ.get("TERM") == "dumb":
        raise InvalidArgument("the window needs a terminal; `dnssd browse` prints the same list")
    from dnssdd.ui.app import Browser
    from dnssdd.ui.catalog import Scope

    async with connected(args) as dnssd:
        browser = Browser(dnssd, Scope(**wanted))
        with _stopping_with_terminal(browser.exit):
            await browser.run_until_stopped(args.timeout)
        return browser.return_code


@contextlib.contextmanager
def _stopping_with_terminal(stop: Callable[[], None]) -> Iterator[None]:
    """Textual spins on a closed terminal, and SIGHUP does not reach every process that has one."""
    loop = asyncio.get_running_loop()
    with select.epoll() as hangup:

        def closed() -> None:
            loop.remove_reader(hangup)
            stop()

        hangup.register(sys.stdin, select.EPOLLHUP)
        loop.add_reader(hangup, closed)
        try:
            yield
        finally:
            loop.remove_reader(hangup)
