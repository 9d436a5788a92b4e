"""Keep a list of the web servers on the network, and print it whenever it changes."""

import asyncio
import contextlib

import dnssd_client


async def main() -> None:
    servers: dict[bytes, str] = {}
    async with dnssd_client.connect() as dnssd:
        async for event in dnssd.browse("_http._tcp", resolve=True):
            service = event.service
            if event.kind == "removed":
                del servers[event.key]
            else:
                servers[event.key] = f"{service.name} at {service.host}:{service.port}"
            print(sorted(servers.values()), flush=True)


with contextlib.suppress(KeyboardInterrupt):
    asyncio.run(main())
