"""`dnssd lookup`"""

import argparse
from typing import Any

from dnssd_client.requests import is_address, parse_lookup
from dnssd_client.results import Host
from dnssdd.cli.listing import View, follow, show
from dnssdd.cli.options import COMMON, add_options, checked, in_domain
from dnssdd.cli.output import styled
from dnssdd.cli.session import connected


def _fields(host: Host) -> dict[str, Any]:
    return {
        "host": host.name,
        "addresses": host.addresses,
        "interfaces": host.interfaces,
        "validated": host.validated,
    }


HOST = View(_fields, lambda host: [styled(host.name, "bold"), " ".join(host.addresses)])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "host", metavar="HOST-OR-ADDRESS", help="a name without a dot is taken to be in .local"
    )
    add_options(parser, "watch", "domain", *COMMON)


async def run(args: argparse.Namespace) -> None:
    subject = args.host if is_address(args.host) else in_domain(args.host, args.domain)
    wanted = checked(parse_lookup, host=subject, interfaces=args.interfaces)
    async with connected(args) as dnssd:
        if args.watch:
            await follow(args, HOST, dnssd, dnssd.watch_host(**wanted), "resolved")
        else:
            show(args, HOST, [await dnssd.lookup(**wanted, timeout=args.timeout)], "resolved")
