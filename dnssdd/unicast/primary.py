"""The primary server of a zone: finding it, and signed queries and updates over TCP."""

import socket
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from ipaddress import ip_address
from typing import Any, Final, TypeAlias

import dns.asyncbackend
import dns.asyncquery
import dns.edns
import dns.exception
import dns.inet
import dns.message
import dns.rcode
import dns.rdatatype
import dns.tsig
import dns.update
from dns.message import Message

from dnssd_client.errors import InvalidArgument, Refused, Unreachable
from dnssdd.unicast.changes import Change, Verdict
from dnssdd.unicast.convert import from_section, to_dns_name, to_rdata
from dnssdd.unicast.exchange import TRANSPORT_ERRORS, describe
from dnssdd.unicast.lookups import Resolve
from dnssdd.unicast.settings import Server, ServerDown, Zone
from dnssdd.wire import names
from dnssdd.wire.names import Name
from dnssdd.wire.records import AAAA, SOA, A, Record

_Socket: TypeAlias = Any  # dnspython does not export the type of its stream sockets.

_CONNECT_TIMEOUT: Final = 3.0
_ANSWER_TIMEOUT: Final = 10.0
_MAX_ADDRESSES: Final = 4
_UPDATE_LEASE: Final = dns.edns.OptionType.make(2)  # RFC 9664 §4
_VERDICTS: Final = {
    dns.rcode.NOERROR: Verdict.DONE,
    dns.rcode.YXDOMAIN: Verdict.NAME_IN_USE,
    dns.rcode.YXRRSET: Verdict.OTHERWISE,
    dns.rcode.NXRRSET: Verdict.OTHERWISE,
    dns.rcode.NXDOMAIN: Verdict.OTHERWISE,
}


class Primary:
    """Remembers where the server is for as long as it can be reached there."""

    def __init__(self, zone: Zone, resolve: Resolve) -> None:
        self._zone = zone
        self._resolve = resolve
        self._found: tuple[Server, Name] | None = None  # With the name of its zone's apex.

    @asynccontextmanager
    async def connect(self) -> AsyncIterator["Session"]:
        found, self._found = self._found, None
        server, sock = await self._open([found[0]] if found else await self._locate())
        async with sock:
            session = Session(self._zone, server, sock)
            session.apex = found[1] if found else await session.find_apex()
            yield session
        self._found = (server, session.apex)

    async def _locate(self) -> list[Server]:
        """RFC 2136 §4.3: unless configured, it is the first name in the zone's SOA."""
        server = self._zone.server
        if server is None:
            reply = await self._resolve(self._zone.name, SOA)
            soa = reply.records[0] if reply.records else reply.soa
            if soa is None or len(names.to_labels(soa.name)) < _min_apex_labels(self._zone):
                raise Unreachable(
                    f"the name servers know no zone {names.to_text(self._zone.name)}, so its "
                    "primary server cannot be found; set `server` in its [[zone]]"
                )
            server = Server(names.to_text(soa.data))
        if server.has_address:
            return [server]
        addresses: list[Record] = []
        for record_type in (A, AAAA) if server.host else ():
            try:
                addresses += (
                    await self._resolve(names.from_text(server.host), record_type)
                ).records
            except Unreachable:
                if not addresses:
                    raise
        if not addresses:
            raise Unreachable(
                f"{server.host!r}, the primary server of {names.to_text(self._zone.name)}, has no "
                "address; set `server` in its [[zone]] to one"
            )
        return [Server(str(ip_address(r.data)), server.port) for r in addresses[:_MAX_ADDRESSES]]

    async def _open(self, servers: list[Server]) -> tuple[Server, _Socket]:
        backend: Any = dns.asyncbackend.get_backend("asyncio")
        failures = []
        for server in servers:
            family = dns.inet.af_for_address(server.host)
            try:
                return server, await backend.make_socket(
                    family, socket.SOCK_STREAM, 0, None, server, _CONNECT_TIMEOUT
                )
            except TRANSPORT_ERRORS as error:
                failures.append(f"{server}: {describe(error)}")
        raise Unreachable(
            f"the primary server of {names.to_text(self._zone.name)} cannot be reached: "
            + "; ".join(failures)
        )


def _min_apex_labels(zone: Zone) -> int:
    """A resolver that has never heard of a private zone names the root or a top-level domain."""
    return min(2, len(names.to_labels(zone.name)))


class Session:
    """One connection. Its methods raise `Refused` or `Unreachable`."""

    def __init__(self, zone: Zone, server: Server, sock: _Socket) -> None:
        self.apex = zone.name
        self.server = server
        self.lease = zone.lease  # As granted to the latest update.
        self._zone = zone
        self._sock = sock

    async def find_apex(self) -> Name:
        """The configured domain may lie inside a larger zone."""
        response = await self._exchange(_query(self._zone.name, SOA))
        for record in from_section(response.answer + response.authority):
            if record.type == SOA and names.is_within(self._zone.name, record.name):
                return record.name
        return self._zone.name

    async def read(self, name: Name, types: Iterable[int]) -> list[Record]:
        records = []
        for record_type in types:
            response = await self._exchange(_query(name, record_type))
            if response.rcode() not in (dns.rcode.NOERROR, dns.rcode.NXDOMAIN):
                raise self._rejection(response, "query")
            found = from_section(response.answer)
            records += [r for r in found if (r.owner, r.type) == (name.lower(), record_type)]
        return records

    async def update(self, change: Change) -> Verdict:
        message = dns.update.UpdateMessage(to_dns_name(self.apex))
        for name in change.unused_names:
            message.absent(to_dns_name(name))
        for name, record_type in change.empty_sets:
            message.absent(to_dns_name(name), dns.rdatatype.RdataType.make(record_type))
        for record in change.exact_sets:
            message.present(to_dns_name(record.name), to_rdata(record))
        for record in change.deletions:
            message.delete(to_dns_name(record.name), to_rdata(record))
        for record in change.additions:
            message.add(to_dns_name(record.name), min(record.ttl, self._zone.ttl), to_rdata(record))
        if change.additions and self._zone.lease:
            lease = dns.edns.GenericOption(_UPDATE_LEASE, self._zone.lease.to_bytes(4))
            message.use_edns(0, options=[lease], request_payload=0xFFFF)
        response = await self._exchange(message)
        if response.rcode() not in _VERDICTS:
            raise self._rejection(response, "update")
        granted = [option.to_wire() for option in response.get_options(_UPDATE_LEASE)]
        # RFC 9664 §4.2: a server that ignores the option counts as granting what was asked.
        self.lease = int.from_bytes(granted[0][:4]) if granted and granted[0] else self._zone.lease
        return _VERDICTS[response.rcode()]

    async def _exchange(self, message: Message) -> Message:
        key = self._zone.key
        if key is not None:
            algorithm = dns.tsig.HMAC_MD5 if key.algorithm == "hmac-md5" else key.algorithm
            message.use_tsig(dns.tsig.Key(to_dns_name(key.name), key.secret, algorithm))
        try:
            return await dns.asyncquery.tcp(
                message, self.server.host, _ANSWER_TIMEOUT, self.server.port, sock=self._sock
            )
        except dns.exception.TooBig:
            raise InvalidArgument("the records do not fit into one DNS message") from None
        except (dns.tsig.PeerBadTime, dns.tsig.BadTime):
            cause = "its clock and this machine's differ by more than 5 minutes (BADTIME)"
        except dns.tsig.PeerBadKey:
            cause = "it knows no key of that name and algorithm (BADKEY)"
        except (dns.tsig.PeerBadSignature, dns.tsig.BadSignature):
            cause = "its copy of the key has another secret (BADSIG)"
        except dns.tsig.PeerError as error:
            cause = str(error)
        except TRANSPORT_ERRORS as error:
            raise ServerDown(f"{self._who()} failed: {describe(error)}") from None
        raise Refused(f"{self._who()} rejected the TSIG key: {cause}")

    def _rejection(self, response: Message, what: str) -> Refused | Unreachable:
        code = response.rcode()
        said = f"{self._who()} answered the {what} with {dns.rcode.to_text(code)}"
        if code == dns.rcode.SERVFAIL:
            return Unreachable(f"{said}; its log has the cause")
        if code == dns.rcode.REFUSED:
            sender = "this key" if self._zone.key else "a sender without a key (see key_file)"
            return Refused(f"{said}: its policy does not allow this for {sender}, or these names")
        if code in (dns.rcode.NOTAUTH, dns.rcode.NOTZONE):
            return Refused(f"{said}: it does not serve that zone")
        return Refused(said)

    def _who(self) -> str:
        return f"the server of {names.to_text(self._zone.name)} ({self.server})"


def _query(name: Name, record_type: int) -> Message:
    rdtype = dns.rdatatype.RdataType.make(record_type)
    return dns.message.make_query(to_dns_name(name), rdtype, flags=0)
