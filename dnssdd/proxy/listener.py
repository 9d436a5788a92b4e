"""The UDP and TCP sockets of one address."""

import asyncio
import logging
import socket
from collections.abc import Coroutine
from contextlib import ExitStack, suppress
from ipaddress import ip_address
from typing import Any, Final, Protocol

from dnssdd.network.sockets import IP_FREEBIND, IP_PKTINFO
from dnssdd.proxy.responder import Address

log = logging.getLogger(__name__)

MAX_QUERIES: Final = 512  # That wait for an answer, over UDP.
MAX_CONNECTIONS: Final = 64
_MAX_PIPELINED: Final = 16
_IDLE_TIMEOUT: Final = 15.0  # RFC 7766 §6.2.3; longer than any answer takes.
_ACCEPT_PAUSE: Final = 1.0
_MAX_QUERY_SIZE: Final = 4096
_READS_PER_TURN: Final = 32


class Service(Protocol):
    def allows(self, client: Address) -> bool: ...

    async def respond(self, data: bytes, client: Address, over_udp: bool) -> bytes | None: ...


class Listener:
    """Raises `OSError` if the address cannot be had."""

    def __init__(self, host: str, port: int, service: Service) -> None:
        self.service = service
        self._queries: set[asyncio.Task[None]] = set()
        self._connections: set[asyncio.Task[None]] = set()
        with ExitStack() as stack:
            self._udp = stack.enter_context(_bound(host, port, socket.SOCK_DGRAM))
            self._tcp = stack.enter_context(_bound(host, port, socket.SOCK_STREAM))
            self._tcp.listen()
            stack.pop_all()
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._udp, self._read_datagrams)
        self._listen()

    def close(self) -> None:
        for sock in (self._udp, self._tcp):
            self._loop.remove_reader(sock)
            sock.close()
        for task in self._queries | self._connections:
            task.cancel()

    def _read_datagrams(self) -> None:
        with suppress(OSError):
            for _ in range(_READS_PER_TURN):
                data, arrival, _, client = self._udp.recvmsg(_MAX_QUERY_SIZE, socket.CMSG_SPACE(20))
                if len(self._queries) < MAX_QUERIES:
                    _spawn(self._queries, self._answer_datagram(data, arrival, client))

    async def _answer_datagram(self, data: bytes, arrival: list[Any], client: Any) -> None:
        if response := await self.service.respond(data, ip_address(client[0]), over_udp=True):
            with suppress(OSError):
                self._udp.sendmsg([response], list(map(_as_source, arrival)), 0, client)

    def _listen(self) -> None:
        if self._tcp.fileno() >= 0:
            self._loop.add_reader(self._tcp, self._accept)

    def _accept(self) -> None:
        try:
            sock, (host, *_) = self._tcp.accept()
        except (BlockingIOError, ConnectionAbortedError):
            return
        except OSError:  # Out of descriptors. The socket stays readable, so trying on would spin.
            self._loop.remove_reader(self._tcp)
            self._loop.call_later(_ACCEPT_PAUSE, self._listen)
            return
        client = ip_address(host)
        # Strangers get their REFUSED only while there is room to spare.
        room = MAX_CONNECTIONS if self.service.allows(client) else MAX_CONNECTIONS // 4
        if len(self._connections) < room:
            _spawn(self._connections, self._converse(sock, client))
        else:
            sock.close()

    async def _converse(self, sock: socket.socket, client: Address) -> None:
        """Answers go out as they are found, so that a slow one holds up no other (RFC 7766 §7)."""
        reader, writer = await asyncio.open_connection(sock=sock)
        pending: set[asyncio.Task[None]] = set()

        async def answer(data: bytes) -> None:
            response = await self.service.respond(data, client, over_udp=False)
            if response and not writer.is_closing():
                writer.write(len(response).to_bytes(2) + response)

        try:
            with suppress(OSError, EOFError):
                while True:
                    async with asyncio.timeout(_IDLE_TIMEOUT):
                        if len(pending) >= _MAX_PIPELINED:
                            await asyncio.wait(pending, return_when=asyncio.FIRST_COMPLETED)
                        await writer.drain()
                        size = int.from_bytes(await reader.readexactly(2))
                        _spawn(pending, answer(await reader.readexactly(size)))
            with suppress(OSError):  # The client may have closed only its sending side.
                async with asyncio.timeout(_IDLE_TIMEOUT):
                    await asyncio.gather(*pending, return_exceptions=True)
                    writer.close()
                    await writer.wait_closed()
        finally:
            for task in pending:
                task.cancel()
            writer.transport.abort()


def _bound(host: str, port: int, kind: socket.SocketKind) -> socket.socket:
    family, _, _, _, address = socket.getaddrinfo(
        host, port, type=kind, flags=socket.AI_NUMERICHOST
    )[0]
    with ExitStack() as stack:
        sock = stack.enter_context(socket.socket(family, kind))
        sock.setblocking(False)
        sock.setsockopt(socket.IPPROTO_IP, IP_FREEBIND, 1)  # At boot, the address may come later.
        if family == socket.AF_INET6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        if kind == socket.SOCK_STREAM:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        elif family == socket.AF_INET6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)
        else:
            sock.setsockopt(socket.IPPROTO_IP, IP_PKTINFO, 1)
        sock.bind(address)
        stack.pop_all()
    return sock


def _as_source(arrival: tuple[int, int, bytes]) -> tuple[int, int, bytes]:
    """Reply from the address that was asked, by whichever interface leads to the client."""
    level, kind, info = arrival
    return level, kind, bytes(4) + info[4:] if level == socket.IPPROTO_IP else info[:16] + bytes(4)


def _spawn(tasks: set[asyncio.Task[None]], work: Coroutine[Any, Any, None]) -> None:
    def finished(task: asyncio.Task[None]) -> None:
        tasks.discard(task)
        if not task.cancelled() and task.exception():
            log.error("the proxy failed at a query", exc_info=task.exception())

    task = asyncio.create_task(work)
    tasks.add(task)
    task.add_done_callback(finished)
