"""How a service is shown."""

from collections.abc import Iterator
from typing import Any

from dnssd_client.known_types import describe_type
from dnssd_client.names import to_bytes
from dnssd_client.results import Service
from dnssd_client.txt import Txt
from dnssdd.cli.listing import View
from dnssdd.cli.output import styled, well_formed


def _fields(service: Service) -> dict[str, Any]:
    fields: dict[str, Any] = {
        "name": service.name,
        "type": service.type,
        "domain": service.domain,
        "interfaces": service.interfaces,
    }
    if well_formed(service.name) != service.name:
        fields["name_hex"] = to_bytes(service.name).hex()
    if service.resolved:
        fields |= {
            "host": service.host,
            "port": service.port,
            "addresses": service.addresses,
            "txt": dict(service.txt),
            "targets": [target._asdict() for target in service.targets],
            "txt_records": [dict(record) for record in service.txt_records],
            "validated": service.validated,
        }
    return fields


def _row(service: Service) -> list[str]:
    return [
        styled(service.name, "bold"),
        styled(",".join(service.types), "cyan"),
        describe_type(service.type) or "",
        styled(service.domain, "dim"),
        styled(",".join(service.interfaces), "dim"),
    ]


def _attributes(txt: Txt) -> Iterator[str]:
    for key, value in txt.items():
        if isinstance(value, bytes):  # RFC 6763 §6.5: show binary values in hex.
            yield f"{key}=<{value.hex(' ')}>"
        else:
            yield key if value is None else f"{key}={value}"


def _details(service: Service) -> Iterator[list[str]]:
    targets = service.targets
    for target in targets:
        order = f" (priority {target.priority}, weight {target.weight})" if len(targets) > 1 else ""
        yield [styled("host", "dim"), f"{target.host}:{target.port}{order}"]
        yield [styled("addresses", "dim"), " ".join(target.addresses) or "none known"]
    for record in service.txt_records:
        for index, attribute in enumerate(_attributes(record)):
            yield [styled("" if index else "txt", "dim"), attribute]
    if service.validated:
        yield [styled("dnssec", "dim"), "validated"]


SERVICE = View(_fields, _row, _details, widths=(24, 20, 17))
MERGED_SERVICE = SERVICE._replace(fields=lambda each: _fields(each) | {"types": each.types})
