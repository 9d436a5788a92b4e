"""An application on Avahi, through dbus-fast, the quickest D-Bus library for Python."""

import asyncio
import json
import sys
import time

from dbus_fast import BusType, Message, MessageType
from dbus_fast.aio import MessageBus

AVAHI = "org.freedesktop.Avahi"
ESTABLISHED = 2
CALLS_IN_FLIGHT = 100  # The system bus allows 128.


class App:
    def __init__(self, bus):
        self.bus = bus
        self.names = set()
        self.established = asyncio.Semaphore(0)
        self.in_flight = asyncio.Semaphore(CALLS_IN_FLIGHT)
        bus.add_message_handler(self.signalled)

    def signalled(self, message):
        if message.member == "ItemNew":
            self.names.add(message.body[2])
        elif message.member == "ItemRemove":
            self.names.discard(message.body[2])
        elif message.interface == f"{AVAHI}.EntryGroup" and message.body[0] == ESTABLISHED:
            self.established.release()

    async def call(self, path, interface, member, signature="", *body):
        message = Message(
            AVAHI, path, f"{AVAHI}.{interface}", member, signature=signature, body=list(body)
        )
        reply = await self.bus.call(message)
        assert reply.message_type is MessageType.METHOD_RETURN, reply.body
        return reply.body

    async def browse(self, service_type):
        await self.call("/", "Server", "ServiceBrowserNew", "iissu", -1, -1, service_type, "", 0)

    async def count(self):
        return len(self.names)

    async def register(self, service_type, count):
        async def add(name):
            async with self.in_flight:
                (group,) = await self.call("/", "Server", "EntryGroupNew")
                service = (-1, -1, 0, name, service_type, "", "", 8000, [b"path=/"])
                await self.call(group, "EntryGroup", "AddService", "iiussssqaay", *service)
                await self.call(group, "EntryGroup", "Commit")
            await self.established.acquire()

        start = time.perf_counter()
        await asyncio.gather(*(add(f"Service {n}") for n in range(count)))
        return time.perf_counter() - start

    async def resolve(self, service_type, names):
        start = time.perf_counter()
        for name in names:
            service = (-1, -1, name, service_type, "", -1, 0)
            await self.call("/", "Server", "ResolveService", "iisssiu", *service)
        return (time.perf_counter() - start) / len(names)


async def main():
    app = App(await MessageBus(bus_type=BusType.SYSTEM).connect())
    while line := await asyncio.to_thread(sys.stdin.readline):
        command, *arguments = json.loads(line)
        print(json.dumps({"result": await getattr(app, command)(*arguments)}), flush=True)


asyncio.run(main())
