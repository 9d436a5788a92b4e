"""An application on python-zeroconf, which is its own responder."""

import asyncio
import json
import sys
import time

from zeroconf import ServiceInfo, ServiceStateChange
from zeroconf.asyncio import AsyncServiceBrowser, AsyncZeroconf


class App:
    def __init__(self, address):
        self.address = address
        self.zeroconf = AsyncZeroconf(interfaces=[address])
        self.names = set()
        self.kept = []

    async def browse(self, service_type):
        def changed(name, state_change, **_):
            gone = state_change is ServiceStateChange.Removed
            (self.names.discard if gone else self.names.add)(name)

        self.kept.append(
            AsyncServiceBrowser(self.zeroconf.zeroconf, f"{service_type}.local.", [changed])
        )

    async def count(self):
        return len(self.names)

    async def register(self, service_type, count):
        start = time.perf_counter()
        infos = (
            ServiceInfo(
                f"{service_type}.local.",
                f"Service {n}.{service_type}.local.",
                port=8000,
                properties={"path": "/"},
                server="subject.local.",
                parsed_addresses=[self.address],
            )
            for n in range(count)
        )
        self.kept += await asyncio.gather(*map(self.zeroconf.async_register_service, infos))
        return time.perf_counter() - start


async def main():
    app = App(sys.argv[1])
    while line := await asyncio.to_thread(sys.stdin.readline):
        command, *arguments = json.loads(line)
        print(json.dumps({"result": await getattr(app, command)(*arguments)}), flush=True)


asyncio.run(main())
