"""A Python application that offers a _pong._tcp for each _ping._tcp that it sees."""

import asyncio

import dnssd_client


async def main():
    async with dnssd_client.connect() as dnssd:
        await dnssd.register("Dr. Who\\Café", "_http._tcp", 8080, txt={"Path": "/x", "flag": None})
        print("ready")
        mirrors = {}
        async for event in dnssd.browse("_ping._tcp", resolve=True):
            seen = event.service
            if event.kind == "added":
                mirrors[event.key] = await dnssd.register(
                    seen.name, "_pong._tcp", seen.port, txt=dict(seen.txt)
                )
            elif event.kind == "updated":
                await mirrors[event.key].update(port=seen.port, txt=dict(seen.txt))
            else:
                await mirrors.pop(event.key).unregister()


asyncio.run(main())
