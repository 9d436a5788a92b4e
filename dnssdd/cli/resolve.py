"""`dnssd resolve`"""

import argparse

from dnssd_client.requests import parse_resolve
from dnssdd.cli.listing import follow, show
from dnssdd.cli.options import COMMON, add_instance, add_options, checked
from dnssdd.cli.services import SERVICE
from dnssdd.cli.session import connected


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_instance(parser)
    add_options(parser, "watch", "txtvers", "domain", *COMMON)


async def run(args: argparse.Namespace) -> None:
    wanted = checked(
        parse_resolve,
        name=args.name,
        type=args.type,
        domain=args.domain,
        txtvers=args.txtvers,
        interfaces=args.interfaces,
    )
    async with connected(args) as dnssd:
        if args.watch:
            await follow(args, SERVICE, dnssd, dnssd.watch_service(**wanted), "resolved")
        else:
            show(args, SERVICE, [await dnssd.resolve(**wanted, timeout=args.timeout)], "resolved")
