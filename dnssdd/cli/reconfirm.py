"""`dnssd reconfirm`"""

import argparse

from dnssdd.cli.instance import checked_instance, real_name
from dnssdd.cli.options import add_instance, add_options
from dnssdd.cli.output import print_json, print_line, styled
from dnssdd.cli.session import answer, connected


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_instance(parser)
    add_options(parser, "domain", "interface", "timeout", "socket", "json")


async def run(args: argparse.Namespace) -> None:
    suspect = checked_instance(args)
    async with connected(args, private=False) as dnssd:
        await answer(dnssd.reconfirm(await real_name(dnssd, args), **suspect), args.timeout)
    if args.json:
        print_json({"reconfirming": True})
    else:
        print_line(f"Checking {styled(args.name, 'bold')}; if it is silent, it goes within 10 s.")
