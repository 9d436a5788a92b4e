"""The sections of `status` that the wiring itself fills in (docs/protocol.md)."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from dnssd_client.names import format_name
from dnssd_client.requests import RegisterRequest
from dnssdd.daemon.static import Entry
from dnssdd.discovery.host import Host
from dnssdd.discovery.registration import Registration
from dnssdd.ipc.session import Session
from dnssdd.wire import reader
from dnssdd.wire.names import to_text

MAX_LISTED_SERVICES = 1000  # Anyone may ask, so the answer must stay cheap.

Row = dict[str, Any]


def is_compiled() -> bool:
    return not str(reader.__file__).endswith(".py")


def host_status(host: Host) -> Row:
    local = host.local
    return {
        "name": to_text(local.name),
        "wanted": to_text(local.names(local.wanted)[0]),
        "held": local.held,
        "aliases": [{"name": to_text(name), "held": held} for name, held in host.aliases().items()],
    }


def _service(request: RegisterRequest, registration: Registration | None) -> Row:
    item = registration.item if registration else None
    return {
        "name": item["name"] if item else request.name.decode(),
        "type": format_name(request.offers[0].type),
        "domain": format_name(request.domain),
        "port": request.offers[0].port,
        "held": item is not None,
    }


def _static_services(entries: Iterable[Entry]) -> Iterator[Row]:
    for entry in entries:
        row = _service(entry.request, entry.registration)
        yield row | {"error": str(entry.error)} if entry.error else row


def _client_services(sessions: Iterable[Session]) -> Iterator[Row]:
    for session in sessions:
        owner = (
            {"user": session.caller.user, "pid": session.caller.pid}
            if session.registrations
            else {}
        )
        for registration in session.registrations.values():
            yield _service(registration.request, registration) | owner


def services_status(entries: list[Entry], sessions: list[Session]) -> Row:
    rows = chain(_static_services(entries), _client_services(sessions))
    return {
        "service_count": len(entries) + sum(len(each.registrations) for each in sessions),
        "services": list(islice(rows, MAX_LISTED_SERVICES)),
    }
