"""Serve one web page, and advertise it for as long as the server runs."""

import asyncio
import contextlib

import dnssd_client


async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with contextlib.closing(writer), contextlib.suppress(asyncio.IncompleteReadError):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"HTTP/1.0 200 OK\r\nContent-Type: text/plain\r\n\r\nHello\n")


async def main() -> None:
    port = 8080
    async with (
        await asyncio.start_server(serve, port=port),
        dnssd_client.connect() as dnssd,
        dnssd.register("Hello Page", "_http._tcp", port, txt={"path": "/"}) as page,
    ):
        print(f"Serving as {page.name!r} at http://{page.host}:{port}/", flush=True)
        async for name in page.changes():
            print(f"Now serving as {name!r} at http://{page.host}:{port}/", flush=True)


with contextlib.suppress(KeyboardInterrupt):
    asyncio.run(main())
