"""The socket through which libnss-mdns looks up hosts. It waits for ever, so we always answer."""

import asyncio
import contextlib
import logging
import socket
from typing import Any

from dnssd_client.errors import DnssdError
from dnssd_client.requests import DEFAULT_TIMEOUT
from dnssdd.access import Access, Claim, peer_of
from dnssdd.avahi.asker import Asker
from dnssdd.avahi.errors import Fault, fault_of
from dnssdd.avahi.numbers import INET, INET6, UNSPECIFIED, Lookup
from dnssdd.avahi.resolvers import AddressResolver, HostNameResolver, Resolver
from dnssdd.discovery.addresses import other_family_due
from dnssdd.discovery.api import Discovery
from dnssdd.discovery.live import Feed
from dnssdd.wire.records import AAAA, A

log = logging.getLogger(__name__)

_MAX_REQUEST = 1100  # A command, and the longest name with every byte escaped.
_ACCEPT_PAUSE = 0.1
_ROUND_TRIP = 0.25  # No host is taken to lack a family sooner than this after the question.

_FAMILIES = {
    "RESOLVE-HOSTNAME": UNSPECIFIED,
    "RESOLVE-HOSTNAME-IPV4": INET,
    "RESOLVE-HOSTNAME-IPV6": INET6,
}
_HELP = "\n".join(
    [*(f"+ {command} <name>" for command in _FAMILIES), "+ RESOLVE-ADDRESS <address>"]
)
_TIMEOUT = "-15 Timeout reached"
_CODES = {Fault.INVALID_HOST_NAME: -3, Fault.INVALID_ADDRESS: -14, Fault.TOO_MANY_OBJECTS: -16}


class _PromptResolver(HostNameResolver):
    """Asks for the other family too, since most hosts never say that they lack one."""

    def _ask(self) -> list[Feed]:
        others = [each for each in (A, AAAA) if each not in self._types]
        self._others = [self._watch(self._backends[0], self._name, each) for each in others]
        return super()._ask()

    def _report(self) -> None:
        if heard := [answer for feed in self._others for answer in feed.answers]:
            self._deadline.ring_by(max(self._started + _ROUND_TRIP, other_family_due(heard)))
        super()._report()


class LookupSocket:
    def __init__(self, listener: socket.socket, discovery: Discovery, access: Access) -> None:
        self.lookups = 0
        self._discovery = discovery
        self._access = access
        self._loop = asyncio.get_running_loop()
        listener.setblocking(False)
        self._tasks = {self._loop.create_task(self._accept(listener))}

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _accept(self, listener: socket.socket) -> None:
        while True:
            try:
                connection, _ = await self._loop.sock_accept(listener)
            except OSError as error:
                log.warning("cannot accept a host lookup: %s", error)
                await asyncio.sleep(_ACCEPT_PAUSE)
            else:
                task = self._loop.create_task(self._serve(connection))
                self._tasks.add(task)
                task.add_done_callback(self._tasks.discard)

    async def _serve(self, connection: socket.socket) -> None:
        self.lookups += 1
        with connection, contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            try:
                claim = self._access.claim(peer_of(connection), "connections")
                stack.callback(claim.release)
                reply = await self._reply_to(await self._read_line(connection), claim)
            except DnssdError as error:
                reply = f"{_CODES.get(fault_of(error), -1)} {error}"
            except TimeoutError:
                reply = _TIMEOUT
            connection.send(f"{reply}\n".encode(errors="backslashreplace"))

    async def _read_line(self, connection: socket.socket) -> str:
        data = b""
        async with asyncio.timeout(DEFAULT_TIMEOUT):
            while b"\n" not in data and len(data) < _MAX_REQUEST:
                if not (more := await self._loop.sock_recv(connection, _MAX_REQUEST)):
                    break
                data += more
        return data.partition(b"\n")[0].decode(errors="surrogateescape")

    async def _reply_to(self, request: str, claim: Claim) -> str:
        signals: asyncio.Queue[tuple[Any, ...]] = asyncio.Queue()
        asker = Asker(self._discovery, claim, lambda *signal: signals.put_nowait(signal))
        anywhere = UNSPECIFIED, UNSPECIFIED
        resolver: Resolver
        match request.split():
            case [command, name] if command in _FAMILIES:
                family = _FAMILIES[command]
                resolver = _PromptResolver(asker, *anywhere, name, family, Lookup.MULTICAST)
                template = "+ {0} {1} {2} {4}"
            case ["RESOLVE-ADDRESS", address]:
                resolver = AddressResolver(asker, *anywhere, address, Lookup.MULTICAST)
                template = "+ {0} {1} {4}"
            case ["HELP"]:
                return _HELP
            case _:
                return "-21 Invalid command; try HELP"
        try:
            resolver.start()
            signal, *found = await signals.get()
        finally:
            resolver.cancel()
        return template.format(*found) if signal == "Found" else _TIMEOUT
