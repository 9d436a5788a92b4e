"""One question to one name server: EDNS over UDP, then whatever fallback it needs."""

import asyncio
import os
import socket
from typing import Final

import dns.exception
import dns.flags
import dns.message
import dns.name
import dns.rcode
import dns.rdatatype
from dns.message import Message

from dnssd_client.errors import Unreachable
from dnssdd.unicast.convert import to_dns_name
from dnssdd.unicast.settings import Server, ServerDown
from dnssdd.wire.names import Name
from dnssdd.wire.packet import UNICAST_UDP_SIZE

_SILENT_ROUNDS: Final = 4  # Of a second each: an outage shows within a client's default 5 s.
_SLOW_ROUNDS: Final = 10  # A discovery proxy takes 6 s to say no (RFC 8766 §5.6).
_TCP_TIMEOUT: Final = 10.0

TRANSPORT_ERRORS: Final = (OSError, EOFError, dns.exception.DNSException)


def describe(error: Exception) -> str:
    """The cause of one of the `TRANSPORT_ERRORS`."""
    if isinstance(error, TimeoutError | dns.exception.Timeout):
        return "no answer"
    if isinstance(error, OSError) and error.errno and error.errno > 0:
        return os.strerror(error.errno).lower()
    if isinstance(error, EOFError):
        return "it closed the connection"
    return f"bad answer ({error})"


async def exchange(server: Server, name: Name, record_type: int) -> Message:
    """A response that says NOERROR or NXDOMAIN; anything else raises `Unreachable`."""
    query = dns.message.make_query(
        to_dns_name(name),
        dns.rdatatype.RdataType.make(record_type),
        use_edns=0,
        payload=UNICAST_UDP_SIZE,
        flags=dns.flags.RD | dns.flags.AD,  # RFC 6840 §5.7: tell us whether you validated.
    )
    try:
        response = await _over_udp(server, query)
        if response.rcode() in (dns.rcode.FORMERR, dns.rcode.NOTIMP) and response.edns < 0:
            query.use_edns(False)  # RFC 6891 §7
            response = await _over_udp(server, query)
        if response.flags & dns.flags.TC:
            response = await _over_tcp(server, query)
    except TRANSPORT_ERRORS as error:
        raise Unreachable(f"{server}: {describe(error)}") from None
    if response.flags & dns.flags.TC:
        raise Unreachable(f"{server}: the answer does not fit into a DNS message")
    if response.rcode() not in (dns.rcode.NOERROR, dns.rcode.NXDOMAIN):
        raise Unreachable(f"{server}: it answered {dns.rcode.to_text(response.rcode())}")
    if _is_referral(response):
        raise Unreachable(f"{server}: it refers to other servers and does not ask them itself")
    return response


def _is_referral(response: Message) -> bool:
    """RFC 2308 §2.2: it looks like an empty answer, but says nothing about the name."""
    authority = {rrset.rdtype for rrset in response.authority}
    return (
        response.rcode() == dns.rcode.NOERROR
        and not response.answer
        and dns.rdatatype.NS in authority
        and dns.rdatatype.SOA not in authority
    )


async def _over_udp(server: Server, query: Message) -> Message:
    """Repeat the query each second. A trivial query tells a slow name from a dead server."""
    trivial = dns.message.make_query(dns.name.root, dns.rdatatype.NS, flags=0)
    alive = False
    try:
        with _connect(server) as sock:
            for round_number in range(_SLOW_ROUNDS):
                if not alive and round_number == _SILENT_ROUNDS:
                    raise TimeoutError
                if not alive or round_number % 3 == 0:
                    sock.send(query.to_wire())
                if not alive and round_number > 0:
                    sock.send(trivial.to_wire())
                for_query, for_trivial = await _listen(sock, query, trivial)
                if for_query is not None:
                    return for_query
                alive |= for_trivial
    except OSError as error:
        raise ServerDown(f"{server}: {describe(error)}") from None
    raise TimeoutError


async def _over_tcp(server: Server, query: Message) -> Message:
    from dns.asyncquery import tcp  # Seldom needed, and it brings zone transfers and QUIC along.

    return await tcp(query, server.host, _TCP_TIMEOUT, server.port)


def _connect(server: Server) -> socket.socket:
    """Connected, so that the kernel drops strangers' packets and passes on ICMP errors."""
    family, kind, _, _, address = socket.getaddrinfo(
        server.host, server.port, type=socket.SOCK_DGRAM, flags=socket.AI_NUMERICHOST
    )[0]
    sock = socket.socket(family, kind)
    try:
        sock.setblocking(False)
        sock.connect(address)
    except OSError:
        sock.close()
        raise
    return sock


async def _listen(
    sock: socket.socket, query: Message, trivial: Message
) -> tuple[Message | None, bool]:
    """For up to a second: the response to `query`, and whether `trivial` got one."""
    heard_trivial = False
    limit = asyncio.timeout(1)
    try:
        async with limit:
            while True:
                data = await asyncio.get_running_loop().sock_recv(sock, 0xFFFF)
                response = _parse(data)
                if response is not None and query.is_response(response):
                    return response, heard_trivial
                heard_trivial |= response is not None and trivial.is_response(response)
                await asyncio.sleep(0)  # A flood of junk must not hold the loop.
    except TimeoutError:
        return None, heard_trivial


def _parse(data: bytes) -> Message | None:
    try:
        truncated = bool(int.from_bytes(data[2:4]) & dns.flags.TC)  # It may end in mid-record.
        return dns.message.from_wire(data, ignore_trailing=True, question_only=truncated)
    except dns.exception.DNSException:
        return None
