"""What the fuzzers feed. Each target takes any bytes, and raises only for a fault of ours."""

import contextlib
import logging
from ipaddress import ip_interface
from random import Random

import dns.message
import dns.rrset
import msgpack

from dnssd_client import requests
from dnssd_client.errors import InvalidArgument, LimitExceeded, ProtocolError, Unreachable
from dnssdd.access import Access, Caller
from dnssdd.config.sections import Config
from dnssdd.core.links import IPV4, IPV6, Link
from dnssdd.core.timers import Alarm, Timers
from dnssdd.daemon.memory import RememberedNames
from dnssdd.discovery.api import Discovery
from dnssdd.ipc.decoder import Decoder
from dnssdd.ipc.outbox import Outbox
from dnssdd.ipc.session import Services, Session
from dnssdd.mdns.engine import Engine
from dnssdd.wire.reader import is_valid_data, read_packet

LINK = Link(2, "eth0", (ip_interface("192.0.2.1/24"), ip_interface("fe80::1/64")))
PARSERS = [
    getattr(requests, f"parse_{op}")
    for op in ("register", "publish", "browse", "resolve", "lookup", "query")
]
SEPARATOR = b"\xfe\xed\xfa\xce"  # Between the datagrams of one input.
HELLO = {"op": "hello", "version": 1}
REGISTER = {"op": "register", "name": "Ours", "type": "http", "port": 80, "txt": [[b"a=1"]]}
WATCHES = [
    {"op": "browse", "resolve": True},
    {"op": "browse", "types": ["http", "ipp,_a"], "merge": True, "txtvers": [1]},
    {"op": "resolve", "name": "Theirs", "type": "http", "watch": True},
    {"op": "lookup", "host": "peer", "watch": True},
    {"op": "lookup", "host": "192.0.2.2", "timeout": 1.5},
    {"op": "query", "name": "peer.local", "type": "ANY", "watch": True},
    {"op": "domains"},
]
OTHER_REQUESTS = [
    {"op": "update", "target": 1, "port": 81, "subtypes": ["_a", b"\xff"], "txt": [["b"], []]},
    REGISTER | {"host": "nas", "addresses": ["192.0.2.9", "fe80::9"], "ttl": 9, "rename": False},
    REGISTER | {"also": [{"type": "ipp", "port": 1}], "flagship": "printer", "current_name": "O"},
    REGISTER | {"name": "", "targets": [{"host": "a", "port": 1, "weight": 2}], "priority": 1},
    REGISTER | {"type": "_a_b._udp", "allow_nonstandard_type": True, "domain": "example.test"},
    {"op": "publish", "records": [{"name": "a.local", "type": "MX", "data": "1 b.local."}]},
    {"op": "publish", "records": [{"name": "a.local", "type": 1, "data": b"1234", "ttl": 1}]},
    {"op": "update", "target": 1, "records": [{"name": "b.local", "type": "TXT", "data": '"a"'}]},
    {"op": "types", "domain": "local", "interfaces": ["lo"]},
    {"op": "resolve", "name": b"Ours", "type": "_http._tcp.local."},
    {"op": "query", "name": "a\\.\\000.local", "type": 15},
    {"op": "reconfirm", "name": "Ours", "type": "http"},
    {"op": "cancel", "target": 1},
    {"op": "status"},
    {"op": "forget"},
    {"op": "reload"},
]


def stream(*messages):
    return b"".join(msgpack.packb({"id": number} | each) for number, each in enumerate(messages))


class NoServers:
    """Unicast DNS where nobody answers."""

    def __init__(self, timers):
        self._timers = timers

    def watch(self, *arguments):
        return Alarm(self._timers, None)

    def known(self, *arguments):
        return []

    def publish(self, *arguments):
        raise Unreachable("there is no server")

    def reconfirm(self, *arguments):
        pass


class Bench(logging.Handler):
    """A daemon without I/O in virtual time, and one client of it. Notices logged exceptions."""

    def __init__(self):
        super().__init__()
        self.now = 1000.0
        self.faults = []
        self.timers = timers = Timers(lambda: self.now, lambda: None)
        self.engine = Engine(timers, Random(1), self.sent)
        self.engine.set_links([LINK])
        memory = RememberedNames(None, timers)
        discovery = Discovery(timers, self.engine, NoServers(timers), memory, Random(1))
        discovery.host.configure(b"us")
        self.access = Access(Config())
        services = Services(
            discovery, self.access, self.engine.report, memory.forget_all, lambda done: done(None)
        )
        self.outbox = Outbox(lambda: None)
        self.session = Session(services, Caller(0), self.outbox)
        self.decoder = Decoder()

    def emit(self, record):
        if record.exc_info:
            self.faults.append(record.exc_info[1])

    def sent(self, link, family, data, to, source):
        assert len(data) <= 9000

    def __enter__(self):
        logging.getLogger("dnssdd").addHandler(self)
        return self

    def __exit__(self, *exception):
        self.session.end(float("inf"))
        self.engine.close()
        logging.getLogger("dnssdd").removeHandler(self)
        if self.faults:
            raise self.faults[0]
        assert self.access.report() == [], "a quota was not given back"

    def feed(self, data):
        self.decoder.feed(data)
        while (message := self.decoder.take()) is not None:
            self.session.handle(message, 0)

    def run(self, seconds):
        end = self.now + seconds
        while (deadline := self.timers.next_deadline()) <= end:
            self.now = max(self.now, deadline)
            self.timers.run_due()
        self.now = end
        while self.outbox.events:
            self.outbox.encoded.clear()
            self.outbox.encode_batch()


def ipc(data):
    """A client's bytes, arriving in two pieces, through the decoder, the parsers and discovery."""
    with Bench() as bench, contextlib.suppress(ProtocolError, LimitExceeded):
        bench.feed(data[: len(data) // 2])
        bench.run(1)
        bench.feed(data[len(data) // 2 :])
        bench.run(1)


def decoder(data):
    """The decoder and the parsers alone, which is a hundred times as fast."""
    decoding = Decoder()
    decoding.feed(data)
    with contextlib.suppress(ProtocolError, LimitExceeded):
        for message in iter(decoding.take, None):
            for parse in PARSERS:
                with contextlib.suppress(InvalidArgument):
                    parse(message)


def reader(data):
    for record in read_packet(data).records():
        assert is_valid_data(record.type, record.data)


def packet(data):
    """Datagrams, each after a byte that says how it came, through the reader and the engine."""
    datagrams = [part for part in data.split(SEPARATOR) if part]
    for datagram in datagrams:
        read_packet(datagram[1:])
    with Bench() as bench:
        bench.feed(stream(HELLO, REGISTER, *WATCHES))
        for datagram in datagrams[:8]:
            how = datagram[0]
            family, source, ours = (
                (IPV6, "fe80::2", "fe80::1") if how & 1 else (IPV4, "192.0.2.2", "192.0.2.1")
            )
            port, destination = 40000 if how & 2 else 5353, ours if how & 4 else None
            bench.run(1.1 if how & 8 else 0.1)
            bench.engine.receive(datagram[1:], LINK.index, family, source, port, destination)
        bench.run(2.1)


def _packet_seeds():
    def message(flags, question=None, section="answer", *records):
        made = dns.message.make_query(*question) if question else dns.message.Message()
        made.id, made.flags = 0, flags
        for name, kind, text in records:
            getattr(made, section).append(dns.rrset.from_text(name, 120, "IN", kind, text))
        return made.to_wire()

    ours, theirs = "Ours._http._tcp.local.", "Theirs._http._tcp.local."
    rival = [(ours, "SRV", "0 0 1 peer.local."), ("us.local.", "A", "192.0.2.2")]
    announcement = [
        ("_services._dns-sd._udp.local.", "PTR", "_http._tcp.local."),
        ("_http._tcp.local.", "PTR", theirs),
        (theirs, "SRV", "0 0 80 peer.local."),
        (theirs, "TXT", '"txtvers=1" "b"'),
        ("peer.local.", "A", "192.0.2.2"),
        ("peer.local.", "AAAA", "fe80::2"),
    ]
    oddities = [
        ("peer.local.", "NSEC", "peer.local. A"),
        ("peer.local.", "CNAME", "us.local."),
        ("peer.local.", "HINFO", "a b"),
        ("peer.local.", "SOA", "a.local. b.local. 1 2 3 4 5"),
        ("b._dns-sd._udp.local.", "PTR", "example.test."),
        ("2.2.0.192.in-addr.arpa.", "PTR", "peer.local."),
    ]
    known = ("_http._tcp.local.", "PTR", ours)
    return [
        *(message(0x8400, None, "answer", *each) for each in (announcement, oddities, rival)),
        message(0, (ours, "ANY"), "authority", *rival),
        message(0x0200, known[:2], "answer", known),
        message(0, ("us.local.", "AAAA", "IN", 0)),
    ]


PACKETS = _packet_seeds()
TARGETS = {"decoder": decoder, "ipc": ipc, "reader": reader, "packet": packet}
SEEDS = {
    "decoder": [stream(each) for each in WATCHES + OTHER_REQUESTS],
    "ipc": [
        *(stream(HELLO, each) for each in WATCHES + OTHER_REQUESTS),
        *(stream(HELLO, REGISTER, each, each) for each in WATCHES + OTHER_REQUESTS),
        stream(HELLO, *OTHER_REQUESTS[5:8]),
    ],
    "reader": PACKETS,
    "packet": [
        *(bytes([how]) + each for each in PACKETS for how in (0, 9, 14)),
        SEPARATOR.join(b"\x08" + each for each in PACKETS),
    ],
}
