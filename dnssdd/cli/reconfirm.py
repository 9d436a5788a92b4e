"""`dnssd reconfirm`"""

import argparse

from dnssd_client.requests import parse_resolve
from dnssdd.cli.options import add_instance, add_options, checked
from dnssdd.cli.output import print_json, print_line, styled
from dnssdd.cli.session import answer, connected


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_instance(parser)
    add_options(parser, "domain", "interface", "timeout", "socket", "json")


async def run(args: argparse.Namespace) -> None:
    suspect = checked(
        parse_resolve,
        name=args.name,
        type=args.type,
        domain=args.domain,
        interfaces=args.interfaces,
    )
    async with connected(args, private=False) as dnssd:
        await answer(dnssd.reconfirm(**suspect), args.timeout)
    if args.json:
        print_json({"reconfirming": True})
    else:
        print_line(f"Checking {styled(args.name, 'bold')}; if it is silent, it goes within 10 s.")
