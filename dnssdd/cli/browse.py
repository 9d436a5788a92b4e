"""`dnssd browse`"""

import argparse

from dnssd_client.requests import parse_browse
from dnssdd.cli.listing import follow, show_settled
from dnssdd.cli.options import COMMON, TYPE_HELP, add_options, checked
from dnssdd.cli.services import MERGED_SERVICE, SERVICE
from dnssdd.cli.session import connected


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "types", nargs="*", metavar="TYPE", help=f"{TYPE_HELP}; with none, every type"
    )
    parser.add_argument(
        "--resolve", action="store_true", help="show each host, port, addresses and TXT"
    )
    parser.add_argument(
        "--merge", action="store_true", help="show a name once, however many types it offers"
    )
    add_options(parser, "once", "txtvers", "domain", *COMMON)


async def run(args: argparse.Namespace) -> None:
    view = MERGED_SERVICE if args.merge else SERVICE
    wanted = checked(
        parse_browse,
        types=args.types,
        domain=args.domain,
        resolve=args.resolve,
        merge=args.merge,
        txtvers=args.txtvers,
        interfaces=args.interfaces,
    )
    async with connected(args) as dnssd:
        if args.once:
            await show_settled(args, view, dnssd.browse(**wanted))
        else:
            await follow(args, view, dnssd, dnssd.browse(**wanted))
