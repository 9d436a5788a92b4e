"""A client of the bus, and the objects that it has made. They end with it."""

from collections.abc import Callable
from functools import partial
from typing import Any

from dbus_fast import Message

from dnssd_client.errors import DnssdError, LimitExceeded
from dnssdd.access import Access, Caller, Claim
from dnssdd.avahi import browsers, entries, names, resolvers
from dnssdd.avahi.asker import Asker
from dnssdd.avahi.bus import Bus
from dnssdd.avahi.errors import SUCCESS, Fault, fault_of, reported_as
from dnssdd.avahi.groups import EntryGroup, Registry
from dnssdd.avahi.interfaces import BUS_NAME, INTERFACES
from dnssdd.avahi.numbers import State
from dnssdd.core.timers import Alarm

Methods = dict[str, Callable[..., Any]]

FINDERS: dict[str, Callable[..., browsers.Browser | resolvers.Resolver]] = {
    "DomainBrowser": browsers.DomainBrowser,
    "ServiceTypeBrowser": browsers.ServiceTypeBrowser,
    "ServiceBrowser": browsers.ServiceBrowser,
    "RecordBrowser": browsers.RecordBrowser,
    "HostNameResolver": resolvers.HostNameResolver,
    "AddressResolver": resolvers.AddressResolver,
    "ServiceResolver": resolvers.ServiceResolver,
}


class Client:
    def __init__(
        self, bus: Bus, registry: Registry, access: Access, name: str, number: int, caller: Caller
    ) -> None:
        self.bus = bus
        self.registry = registry
        self.access = access
        self.name = name
        self.caller = caller
        self.path = f"/Client{number}"
        self.objects: dict[str, Child] = {}
        self._made = 0
        self._connection: Claim | None = None

    def admit(self, kind: str) -> tuple[str, Claim]:
        """The path and the claim for one more object."""
        if self._connection is None:
            with reported_as(Fault.TOO_MANY_CLIENTS, LimitExceeded):
                self._connection = self.access.claim(self.caller, "connections")
        claim = self.access.claim(self.caller, "operations")
        self._made += 1
        return f"{self.path}/{kind}{self._made}", claim

    def close(self) -> None:
        for child in list(self.objects.values()):
            child.free()
        if self._connection is not None:
            self._connection.release()


class Child:
    """An object below the root. `methods` are what its owner may call."""

    def __init__(self, client: Client, kind: str) -> None:
        self.client = client
        self.interface = f"{BUS_NAME}.{kind}"
        self.path, self.claim = client.admit(kind)
        self.methods: Methods = {"Free": self.free}
        client.objects[self.path] = self

    def free(self) -> None:
        self.claim.release()
        self.client.objects.pop(self.path, None)

    def emit(self, member: str, *body: Any) -> None:
        signature = INTERFACES[self.interface].signals[member].signature
        self.client.bus.signal(
            self.client.name, self.path, self.interface, member, signature, list(body)
        )


class Finder(Child):
    """A browser or resolver, which waits for `start`."""

    def __init__(self, client: Client, kind: str, arguments: list[Any]) -> None:
        super().__init__(client, kind)
        discovery = client.registry.discovery
        asker = Asker(discovery, self.claim, self.emit, partial(client.registry.owns, client))
        try:
            self._finder = FINDERS[kind](asker, *arguments)
        except Exception:
            super().free()
            raise
        self._timers = discovery.context.timers
        self._starter = Alarm(self._timers, self._begin)
        self._started = False
        self.methods["Start"] = self.start

    def start(self, delay: float = 0.0) -> None:
        """Never at once, so that the reply to the call at hand comes before any signal."""
        if not self._started:
            self._started = True
            self._starter.set(self._timers.now() + delay)

    def free(self) -> None:
        self._starter.cancel()
        self._finder.cancel()
        super().free()

    def _begin(self) -> None:
        try:
            self._finder.start()
        except DnssdError as error:
            self._finder.cancel()
            self.emit("Failure", fault_of(error).value)


class OneShot(Finder):
    """A resolver whose first signal becomes the reply to a call."""

    def __init__(self, client: Client, kind: str, call: Message) -> None:
        super().__init__(client, kind, call.body)
        self._call = call
        self.start()

    def emit(self, member: str, *body: Any) -> None:
        self.free()
        if member == "Found":
            signature = INTERFACES[self.interface].signals[member].signature
            self.client.bus.reply(self._call, signature, list(body))
        else:
            text = "Timeout reached" if body[0] == Fault.TIMEOUT else "Not found"
            self.client.bus.refuse(self._call, body[0], text)


class GroupObject(Child):
    def __init__(self, client: Client) -> None:
        client.access.check_publish(client.caller)
        super().__init__(client, "EntryGroup")
        group = self._group = EntryGroup(client.registry, self._state_changed, client, self.claim)
        self.methods |= {
            "AddService": self._add_service,
            "AddServiceSubtype": lambda *given: group.add(entries.subtype(*given)),
            "UpdateServiceTxt": lambda *given: group.add(entries.txt_update(*given)),
            "AddAddress": lambda *given: group.add(entries.address(*given)),
            "AddRecord": lambda *given: group.add(entries.record(*given)),
            "Commit": group.commit,
            "Reset": group.reset,
            "GetState": lambda: group.state.value,
            "IsEmpty": lambda: not group.entries,
        }

    def free(self) -> None:
        self._group.cancel()
        super().free()

    def _add_service(self, *given: Any) -> None:
        interface, protocol, flags, name, type, domain, host, port, txt = given
        target = names.parse_host(host) if host else self.client.registry.discovery.host.local.name
        self._group.add(
            entries.service(interface, protocol, flags, name, type, domain, target, port, txt)
        )

    def _state_changed(self, state: State, cause: DnssdError | None) -> None:
        self.emit("StateChanged", state.value, fault_of(cause).value if cause else SUCCESS)
