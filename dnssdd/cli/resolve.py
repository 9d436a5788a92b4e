"""`dnssd resolve`"""

import argparse

from dnssdd.cli.instance import checked_instance, real_name
from dnssdd.cli.listing import follow, show
from dnssdd.cli.options import COMMON, add_instance, add_options
from dnssdd.cli.services import SERVICE
from dnssdd.cli.session import connected


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_instance(parser)
    add_options(parser, "watch", "txtvers", "domain", *COMMON)


async def run(args: argparse.Namespace) -> None:
    wanted = checked_instance(args, txtvers=args.txtvers)
    async with connected(args) as dnssd:
        wanted["name"] = await real_name(dnssd, args)
        if args.watch:
            await follow(args, SERVICE, dnssd, dnssd.watch_service(**wanted), "resolved")
        else:
            show(args, SERVICE, [await dnssd.resolve(**wanted, timeout=args.timeout)], "resolved")
