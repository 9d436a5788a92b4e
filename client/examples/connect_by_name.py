"""Fetch the front page of the web server with the given instance name, wherever it is today."""

import sys

from dnssd_client import DnssdError, blocking

try:
    with blocking.connect() as dnssd, dnssd.create_connection(sys.argv[1], "_http._tcp") as server:
        server.sendall(b"GET / HTTP/1.0\r\n\r\n")
        sys.stdout.buffer.write(server.makefile("rb").read())
except DnssdError as error:
    sys.exit(str(error))
