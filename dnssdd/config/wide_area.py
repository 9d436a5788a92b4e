"""`[unicast]`, `[[zone]]` and `[proxy]`: everything beyond the link."""

from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network
from pathlib import Path

from dnssd_client.names import Labels
from dnssdd.config import schema
from dnssdd.config.schema import Endpoint, many, setting

DNS_PORT = 53


@dataclass(frozen=True)
class UnicastConfig:
    servers: tuple[Endpoint, ...] = setting(many(schema.endpoint(DNS_PORT)), ())
    browse_domains: tuple[Labels, ...] = setting(many(schema.domain), ())


@dataclass(frozen=True)
class ZoneConfig:
    name: Labels = setting(schema.domain)
    server: Endpoint | None = setting(schema.endpoint(DNS_PORT, allow_name=True), None)
    key_file: Path | None = setting(schema.path, None)
    users: tuple[int, ...] = setting(many(schema.user), ())
    groups: tuple[int, ...] = setting(many(schema.group), ())
    lease: int = setting(schema.integer(0, 2**32 - 1), 7200)


@dataclass(frozen=True)
class ProxyConfig:
    domain: Labels = setting(schema.domain)
    listen: tuple[Endpoint, ...] = setting(many(schema.endpoint(DNS_PORT)))
    allow: tuple[IPv4Network | IPv6Network, ...] | None = setting(many(schema.network), None)
    interfaces: tuple[str, ...] = setting(many(schema.word), ())
