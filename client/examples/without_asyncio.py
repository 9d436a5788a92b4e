"""Advertise a web server and follow the others, in code that has no event loop."""

import contextlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

from dnssd_client import blocking


class Page(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b"Hello\n")


server = HTTPServer(("", 0), Page)
threading.Thread(target=server.serve_forever, daemon=True).start()

with contextlib.suppress(KeyboardInterrupt), blocking.connect() as dnssd:
    dnssd.register("Plain Page", "_http._tcp", server.server_port)
    for event in dnssd.browse("_http._tcp"):
        print(event.kind, repr(event.service.name), flush=True)
