"""The service that a command names, which may be written as `browse` showed it."""

import argparse
import asyncio
import contextlib
import re
from typing import Any

from dnssd_client.client import Client
from dnssd_client.display import printable
from dnssd_client.requests import DEFAULT_TIMEOUT, parse_resolve
from dnssd_client.results import Event, NoticeKind
from dnssdd.cli.options import checked
from dnssdd.cli.output import well_formed

_STAND_IN = re.compile(r"\\x[0-9a-f]{2}|\\u[0-9a-f]{4}|\ufffd")


def checked_instance(args: argparse.Namespace, **more: Any) -> dict[str, Any]:
    """The arguments of a call about the service, but for its name."""
    rest = {"type": args.type, "domain": args.domain, "interfaces": args.interfaces, **more}
    checked(parse_resolve, name=_STAND_IN.sub("?", args.name), **rest)
    return rest


async def real_name(client: Client, args: argparse.Namespace) -> str:
    """Escapes and U+FFFD may stand for something or for themselves; the network tells which."""
    typed: str = args.name
    if _STAND_IN.search(typed):
        browse = client.browse(args.type, domain=args.domain, interfaces=args.interfaces)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(args.timeout or DEFAULT_TIMEOUT), browse:
                async for change in browse.with_notices():
                    if isinstance(change, Event):
                        name: str = change.item.name
                        if typed in (printable(name), well_formed(name)):
                            return name
                    elif change.kind is NoticeKind.SETTLED:
                        break
    return typed
