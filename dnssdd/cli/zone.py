"""`dnssd zone`: what is on the link, as a zone file (RFC 6763 §10)."""

import argparse
import asyncio
import contextlib
import re
import time
from collections.abc import Iterator
from ipaddress import ip_address

from dnssd_client import names
from dnssd_client.client import Client
from dnssd_client.errors import InvalidArgument, Unreachable
from dnssd_client.names import Labels
from dnssd_client.requests import MAX_TTL, THIS_HOST
from dnssd_client.results import Service, Target
from dnssdd.cli.options import TYPE_HELP, add_options
from dnssdd.cli.output import note, print_json, print_line
from dnssdd.cli.session import connected
from dnssdd.discovery.naming import SUBTYPE_MARK, TYPE_ENUMERATION
from dnssdd.wire.names import MAX_UNICAST_NAME_SIZE

DEFAULT_TTL = 120

_Row = tuple[Labels, str, str]  # A full name, a record type and the data as text.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("types", nargs="*", metavar="TYPE", help=f"{TYPE_HELP}; default: all")
    parser.add_argument("--origin", required=True, metavar="DOMAIN", help="the zone's name")
    parser.add_argument(
        "--name-server",
        default="localhost",
        metavar="NAME",
        help="for the SOA and NS records; a name outside the zone (default: localhost)",
    )
    parser.add_argument(
        "--records-only",
        action="store_true",
        help="leave out the SOA and NS records, for a file that a zone takes in with $INCLUDE",
    )
    add_options(parser, "ttl", "domain", "interface", "timeout", "socket", "json")


async def run(args: argparse.Namespace) -> None:
    origin = tuple(map(names.precomposed, names.parse_name(args.origin)))
    ttl = DEFAULT_TTL if args.ttl is None else args.ttl
    if not 0 <= ttl <= MAX_TTL:
        raise InvalidArgument(f"--ttl must be from 0 to {MAX_TTL}, not {ttl}")
    apex = [] if args.records_only else _apex(origin, names.parse_name(args.name_server), ttl)
    async with connected(args) as dnssd:
        found = await asyncio.gather(*[_browse(dnssd, args, each) for each in args.types or [None]])
    zone = _Zone(origin)
    for service, subtypes in sorted((pair for each in found for pair in each), key=_order):
        zone.add(service, subtypes)
    blocks = [block for block in [apex, *zone.blocks()] if block]
    if args.json:
        for name, kind, text in (row for block in blocks for row in block):
            print_json({"name": names.format_name(name), "type": kind, "ttl": ttl, "text": text})
        return
    print_line(f"$ORIGIN {_name_text(origin)}")
    print_line(f"$TTL {ttl}")
    for block in blocks:
        print_line()
        owners = [_name_text(name, origin) for name, _, _ in block]
        width = max(map(len, owners))
        for owner, (_, kind, text) in zip(owners, block, strict=True):
            print_line(f"{owner:{width}}  IN {kind:4} {text}")


async def _browse(
    dnssd: Client, args: argparse.Namespace, text: str | None
) -> list[tuple[Service, Labels]]:
    """The services, each with its subtypes. Those cannot be listed, only asked for by name."""
    service_type = names.parse_type(text) if text is not None else None
    if service_type and len(service_type.subtypes) > 1:
        raise InvalidArgument(f"give one subtype at a time, not {text!r}")
    domain = args.domain or (None if service_type and service_type.domain else "local")
    live = dnssd.browse(text, domain=domain, resolve=True, interfaces=args.interfaces)
    async with live:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(live.snapshot(), args.timeout)
        if live.outage:
            raise Unreachable(live.outage)
        subtypes = service_type.subtypes if service_type else ()
        return [(each, subtypes) for each in live.members if each.interfaces != [THIS_HOST]]


def _order(pair: tuple[Service, Labels]) -> tuple[str, str]:
    return pair[0].type, pair[0].name


def _apex(origin: Labels, server: Labels, ttl: int) -> list[_Row]:
    if _folded(server[-len(origin) :]) == _folded(origin):
        raise InvalidArgument(
            "--name-server must lie outside the zone, which has no address for it; "
            "or use --records-only and $INCLUDE the file in a zone of your own"
        )
    contact = _name_text((b"hostmaster", *server[1:]) if len(server) > 1 else (b"root", *server))
    numbers = f"{int(time.time())} 3600 600 604800 {ttl}"
    return [
        (origin, "SOA", f"{_name_text(server)} {contact} {numbers}"),
        (origin, "NS", _name_text(server)),
    ]


class _Zone:
    def __init__(self, origin: Labels) -> None:
        self._origin = origin
        self._types: dict[_Row, None] = {}
        self._services: dict[Labels, dict[_Row, None]] = {}
        self._addresses: dict[_Row, None] = {}
        self._host_labels: dict[Labels, bytes] = {}

    def blocks(self) -> Iterator[list[_Row]]:
        for rows in (self._types, *self._services.values(), self._addresses):
            yield list(rows)

    def add(self, service: Service, subtypes: Labels) -> None:
        if not service.resolved:
            note(f"left out {service.name!r} ({service.type}), which did not answer")
            return
        kind = names.parse_name(service.type) + self._origin
        instance = (names.to_bytes(service.name), *kind)
        lists = [kind, *[(subtype, SUBTYPE_MARK, *kind) for subtype in subtypes]]
        hosts = [self._host(target, service) for target in service.targets]
        listing = TYPE_ENUMERATION + self._origin
        if not all(map(_fits, [instance, listing, *lists, *hosts])):
            note(f"left out {service.name!r} ({service.type}), whose name would be too long")
            return
        self._types[listing, "PTR", _name_text(kind)] = None
        rows = [(name, "PTR", _name_text(instance)) for name in lists]
        for target, host in zip(service.targets, hosts, strict=True):
            numbers = f"{target.priority} {target.weight} {target.port}"
            rows.append((instance, "SRV", f"{numbers} {_name_text(host)}"))
            if host[1:] == self._origin:
                self._add_addresses(host, target)
        rows += [(instance, "TXT", _txt_text(txt.strings)) for txt in service.txt_records]
        self._services.setdefault(_folded(instance), {}).update(dict.fromkeys(rows))

    def _add_addresses(self, host: Labels, target: Target) -> None:
        addresses = [a for a in map(ip_address, target.addresses) if not a.is_link_local]
        addresses = [address for address in addresses if not address.is_loopback]
        if not addresses:
            note(f"{target.host} has no address that is of use beyond its link")
        for address in addresses:
            self._addresses[host, "A" if address.version == 4 else "AAAA", str(address)] = None

    def _host(self, target: Target, service: Service) -> Labels:
        """Hosts of the link move into the zone, under the plain names that BIND insists on."""
        host = names.parse_name(target.host) if target.host.strip(".") else ()
        domain = _folded(names.parse_name(service.domain))
        if _folded(host[-len(domain) :]) != domain:
            return host
        if _folded(host) not in self._host_labels:
            plain = re.sub(rb"[^A-Za-z0-9-]+", b"-", b"-".join(host[: -len(domain)]))
            label = base = plain[: names.MAX_LABEL_BYTES].strip(b"-") or b"host"
            taken = _folded(tuple(self._host_labels.values()))
            number = 1
            while label.lower() in taken:
                number += 1
                label = b"%s-%d" % (base[:55], number)
            self._host_labels[_folded(host)] = label
        return (self._host_labels[_folded(host)], *self._origin)


def _folded(name: Labels) -> Labels:
    return tuple(label.lower() for label in name)


def _fits(name: Labels) -> bool:
    longest = max(map(len, name), default=0)
    size = sum(map(len, name)) + len(name) + 1
    return longest <= names.MAX_LABEL_BYTES and size <= MAX_UNICAST_NAME_SIZE


def _name_text(name: Labels, origin: Labels | None = None) -> str:
    import dns.name

    if not _fits(name):
        raise InvalidArgument(f"{names.format_name(name)!r} is too long for unicast DNS")
    full = dns.name.Name([*name, b""])
    return (full.relativize(dns.name.Name([*origin, b""])) if origin else full).to_text()


def _txt_text(strings: tuple[bytes, ...]) -> str:
    from dns.rdataclass import IN
    from dns.rdatatype import TXT
    from dns.rdtypes.ANY.TXT import TXT as Rdata  # noqa: N811

    return Rdata(IN, TXT, strings or (b"",)).to_text()
