"""Many daemons on simulated links, in virtual time.

A `World` has one clock and one seed. A `Host` is a real engine with real discovery on top. A
`Device` is a stranger that sends exactly the packets that a test gives it.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from ipaddress import ip_interface
from random import Random

from dnssd_client import requests
from dnssdd.core.links import IPV4, IPV6, Link
from dnssdd.core.timers import Timers
from dnssdd.core.verbs import Status
from dnssdd.discovery.api import Discovery
from dnssdd.mdns.engine import DEFAULT_CACHE_LIMIT, Engine
from dnssdd.wire.names import from_text
from dnssdd.wire.packet import RESPONSE
from dnssdd.wire.reader import read_packet
from tests.sim import packets


class World:
    def __init__(self, seed=0):
        self.now = 1000.0
        self.rng = Random(seed)
        self.timers = Timers(lambda: self.now, lambda: None)
        self.networks = []
        self.lan = self.network()

    def network(self, **faults):
        self.networks.append(Network(self, len(self.networks), **faults))
        return self.networks[-1]

    def host(self, name, *, plugged=True, ipv4=True, ipv6=False, **options):
        host = Host(self, name, **options)
        if plugged:
            host.plug(self.lan, ipv4=ipv4, ipv6=ipv6)
        return host

    def device(self, network=None):
        return Device(self, network or self.lan)

    def run(self, seconds):
        end = self.now + seconds
        while (deadline := self.timers.next_deadline()) <= end:
            self.now = max(self.now, deadline)
            self.timers.run_due()
        self.now = end

    def run_until(self, condition, limit=10.0):
        """Return how long it took."""
        start = self.now
        while not condition():
            deadline = self.timers.next_deadline()
            assert deadline <= start + limit, f"not within {limit} s"
            self.run(max(0.0, deadline - self.now))
        return self.now - start


@dataclass
class Datagram:
    time: float
    sender: object
    data: bytes
    family: int
    source: str
    port: int = 5353
    to: tuple | None = None

    @cached_property
    def packet(self):
        return read_packet(self.data)

    @property
    def is_response(self):
        return bool(self.packet.flags & RESPONSE)

    @property
    def is_probe(self):
        return not self.is_response and bool(self.packet.authorities)

    def asks(self, name, record_type=None):
        return not self.is_response and packets.select(self.packet.questions, name, record_type)

    def answers(self, name, record_type=None):
        return self.is_response and packets.select(self.packet.answers, name, record_type)


class Network:
    """`echo` is the longest delay with which a repeater sends each packet a second time."""

    def __init__(self, world, number, delay=(0.0005, 0.002), loss=0.0, duplication=0.0, echo=0.0):
        self.world = world
        self.number = number
        self.delay, self.loss, self.duplication, self.echo = delay, loss, duplication, echo
        self.ports = []
        self.log = []
        self.connected = lambda sender, receiver: True
        self._last_number = 0

    def next_addresses(self):
        self._last_number += 1
        high, low = divmod(self._last_number, 250)
        return f"10.{self.number}.{high}.{low}/16", f"fe80::{self.number}:{self._last_number}/64"

    def transmit(self, origin, datagram):
        self.log.append(datagram)
        rng = self.world.rng
        for port in self.ports:
            if port is origin:
                if datagram.to is None:
                    self._deliver(port, datagram, 0.0)
            elif self.connected(origin.owner, port.owner) and rng.random() >= self.loss:
                for _ in range(2 if rng.random() < self.duplication else 1):
                    self._deliver(port, datagram, rng.uniform(*self.delay))
        if self.echo and datagram.to is None:
            source = f"10.{self.number}.255.1" if datagram.family == IPV4 else "fe80::eeee"
            echoed = replace(datagram, source=rng.choice([source, datagram.source]))
            delay = rng.uniform(0, self.echo)
            for port in self.ports:
                self._deliver(port, echoed, delay)

    def _deliver(self, port, datagram, delay):
        self.world.timers.call_later(delay, partial(port.receive, datagram))

    def sent_by(self, sender, since=0.0, family=IPV4):
        return [
            d for d in self.log if d.sender is sender and d.time >= since and d.family == family
        ]


class Port:
    """A host's interface."""

    def __init__(self, owner, network, link):
        self.owner, self.network, self.link = owner, network, link
        self.up = True
        network.ports.append(self)

    @property
    def addresses(self):
        return [str(address.ip) for address in self.link.addresses]

    def set_carrier(self, up):
        self.up = up
        self.change(epoch=self.link.epoch + 1)

    def set_addresses(self, *addresses):
        self.change(addresses=tuple(map(ip_interface, addresses)))

    def change(self, **fields):
        self.link = replace(self.link, **fields)
        self.owner.links_changed()

    def receive(self, datagram):
        to = datagram.to
        if not (self.up and self.owner.running and self.link.families & datagram.family):
            return
        if to is None or (to[0] in self.addresses and to[1] == 5353):
            self.owner.engine.receive(
                datagram.data,
                self.link.index,
                datagram.family,
                datagram.source,
                datagram.port,
                to and to[0],
            )


class Memory(dict):
    recall = dict.get
    remember = dict.__setitem__

    def forget(self, wanted):
        self.pop(wanted, None)


class NoUnicast:
    """Records what would have gone to a DNS server."""

    def __init__(self):
        self.asked = []

    def watch(self, name, record_type, on_answer, on_status, interfaces=None):
        self.asked.append(name)
        on_status(Status(settled=True, absent=True))
        return self

    def known(self, name, record_type, interfaces=None):
        return []

    def reconfirm(self, name, record_type, data=None, interfaces=None):
        self.asked.append(name)

    def cancel(self):
        pass


class Host:
    """Its methods take the fields of the client protocol."""

    def __init__(
        self, world, name, memory=None, aliases=(), reclaim=False, cache_limit=DEFAULT_CACHE_LIMIT
    ):
        self.world = world
        self.ports = []
        self.running = True
        self.memory = Memory() if memory is None else memory
        self.unicast = NoUnicast()
        self.engine = Engine(world.timers, Random(world.rng.random()), self._send, cache_limit)
        self.discovery = Discovery(
            world.timers, self.engine, self.unicast, self.memory, Random(world.rng.random())
        )
        self.discovery.host.configure(name.encode(), map(from_text, aliases), reclaim)
        self.discovery.host.local.subscribe(lambda: None)

    @property
    def name(self):
        return self.discovery.host.local.label.decode()

    @property
    def eth0(self):
        return self.ports[0]

    @property
    def address(self):
        return self.eth0.addresses[0]

    def plug(self, network, ipv4=True, ipv6=False):
        chosen = [a for a, used in zip(network.next_addresses(), (ipv4, ipv6), strict=True) if used]
        number = len(self.ports)
        link = Link(number + 2, f"eth{number}", tuple(map(ip_interface, chosen)))
        self.ports.append(Port(self, network, link))
        self.links_changed()
        return self.ports[-1]

    def links_changed(self):
        self.engine.set_links(port.link for port in self.ports if port.up)

    def shut_down(self):
        self.engine.close()
        self.running = False

    def lose_power(self):
        self.running = False

    def register(self, name, type="_http._tcp", port=80, **fields):
        return Registered(self, {"name": name, "type": type, "port": port, **fields})

    def publish(self, *records, **fields):
        outcomes = []
        request = requests.parse_publish({"records": list(records), **fields})
        return self.discovery.publish(request, outcomes.append), outcomes

    def browse(self, *types, **fields):
        request = requests.parse_browse({"types": list(types), **fields})
        return View(self.world, partial(self.discovery.browse, request))

    def types(self):
        return View(self.world, partial(self.discovery.types, None, None))

    def domains(self):
        return View(self.world, partial(self.discovery.domains, None))

    def watch(self, name, type="_http._tcp", **fields):
        request = requests.parse_resolve({"name": name, "type": type, **fields})
        return View(self.world, partial(self.discovery.resolve, request))

    def watch_host(self, host):
        request = requests.parse_lookup({"host": host})
        return View(self.world, partial(self.discovery.lookup, request))

    def watch_records(self, name, type):
        request = requests.parse_query({"name": name, "type": type})
        return View(self.world, partial(self.discovery.query, request))

    def resolve(self, name, type="_http._tcp", **fields):
        request = requests.parse_resolve({"name": name, "type": type, **fields})
        return self._once(self.discovery.resolve_once, request)[0]

    def lookup(self, host, **fields):
        request = requests.parse_lookup({"host": host, **fields})
        return self._once(self.discovery.lookup_once, request)[0]

    def query(self, name, type):
        return self._once(
            self.discovery.query_once, requests.parse_query({"name": name, "type": type})
        )

    def reconfirm(self, name, type="_http._tcp"):
        self.discovery.reconfirm(requests.parse_resolve({"name": name, "type": type}))

    def _once(self, call, request):
        results = []
        call(request, requests.DEFAULT_TIMEOUT, results.append)
        self.world.run_until(lambda: results)
        if isinstance(results[0], Exception):
            raise results[0]
        return results[0]

    def _send(self, link, family, data, to, source):
        port = self.ports[link.index - 2]
        if self.running and port.up:
            own = next(a for a in port.addresses if (":" in a) == (family == IPV6))
            datagram = Datagram(self.world.now, self, data, family, source or own, to=to)
            port.network.transmit(port, datagram)


class Registered:
    def __init__(self, host, message):
        self.message = message
        self.items = []
        self.error = None
        self._registration = host.discovery.register(
            requests.parse_register(message), self.items.append, partial(setattr, self, "error")
        )

    @property
    def name(self):
        return self.items[-1]["name"] if self.items else None

    def update(self, **fields):
        message = {**self.message, **fields}
        warnings = self._registration.update(requests.parse_register(message))
        self.message = message
        return warnings

    def cancel(self):
        self._registration.cancel()


class View:
    """A sink that keeps the live set, and every event with its time."""

    def __init__(self, world, start):
        self.world = world
        self.members = {}
        self.events = []
        self.state = Status()
        self._operation = start(self)

    @property
    def items(self):
        return list(self.members.values())

    @property
    def item(self):
        (item,) = self.items
        return item

    @property
    def names(self):
        return sorted(item["name"] for item in self.items)

    @property
    def kinds(self):
        return [kind for _, kind, _ in self.events]

    def put(self, key, item):
        assert self.members.get(key) != item
        self.events.append((self.world.now, "updated" if key in self.members else "added", item))
        self.members[key] = item

    def drop(self, key, item):
        assert self.members.pop(key) == item
        self.events.append((self.world.now, "removed", item))

    def status(self, status):
        self.state = status

    def cancel(self):
        self._operation.cancel()


class Device:
    """Sends what it is told to. With `serve`, it also answers with exactly the matching records."""

    def __init__(self, world, network):
        self.world, self.network, self.owner = world, network, self
        self.address, self.ipv6 = (a.partition("/")[0] for a in network.next_addresses())
        self.served = []
        network.ports.append(self)

    def send(self, data, family=IPV4, source=None, port=5353, to=None):
        source = source or (self.address if family == IPV4 else self.ipv6)
        datagram = Datagram(self.world.now, self, data, family, source, port, to and (to, 5353))
        self.network.transmit(self, datagram)

    def announce(self, *records, **how):
        self.send(packets.response(*records), **how)

    def ask(self, name, record_type, known=(), unicast=False, **how):
        self.send(packets.query((name, record_type), known=known, unicast=unicast), **how)

    def serve(self, *records):
        self.served = list(records)

    def receive(self, datagram):
        if self.served and datagram.sender is not self and not datagram.is_response:
            asked = {(q.owner, q.type) for q in datagram.packet.questions}
            answers = [r for r in self.served if {(r.owner, r.type), (r.owner, 255)} & asked]
            if answers:
                self.announce(*answers, family=datagram.family)
