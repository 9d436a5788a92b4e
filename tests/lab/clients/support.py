"""What the tests of the client and of the command line share."""

import asyncio
import contextlib

from tests.lab.harness import Lab
from tests.lab.peers import start_dnssdd
from tests.lab.processes import DEADLINE


@contextlib.contextmanager
def two_daemons():
    """The hosts alpha and beta. Tests that share them each use a service type of their own."""
    with Lab() as lab:
        hosts = lab.host("alpha"), lab.host("beta")
        for host in hosts:
            start_dnssdd(host)
        yield hosts


async def soon(awaitable):
    return await asyncio.wait_for(awaitable, DEADLINE)


async def expect(live, kind=None, where=lambda item: True):
    """The item of the next event that fits."""
    async with asyncio.timeout(DEADLINE):
        while True:
            event = await anext(live)
            if kind in (None, event.kind) and where(event.item):
                return event.item


def operations_in(status):
    return sum(user["operations"] for user in status["users"])


async def operations_become(dnssd, count):
    """Wait until the daemon holds this many operations for its clients."""
    async with asyncio.timeout(DEADLINE):
        while operations_in(await dnssd.status()) != count:
            await asyncio.sleep(0.01)
