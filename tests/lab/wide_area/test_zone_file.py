"""`dnssd zone`, judged by BIND and read back by dnspython."""

import dns.name
import dns.zone
import pytest

import dnssd_client
from dnssd_client.names import format_name
from dnssdd.wire.names import from_labels
from dnssdd.wire.records import txt_data
from tests.lab.namespaces import require
from tests.lab.peers import start_dnssdd
from tests.lab.wide_area.office import json_lines

NAMES = [b'a.b\\c "d";(e)', b"$INCLUDE", b"@", b"\n\x00\x1b\xff", "Büro".encode(), b"x" * 63]
HOSTS = [b"My_PC", b"my-pc", b"-", b"*", "é".encode(), b"y" * 63]
TXT = [b"all=" + bytes(range(128)), b"high=" + bytes(range(128, 256)), b"flag"]


def records(name, host, address):
    instance = (name, b"_http", b"_tcp", b"local")
    rows = [
        (instance[1:], "PTR", from_labels(instance), False),
        (instance, "SRV", bytes([0, 0, 0, 0, 0, 80]) + from_labels((host, b"local")), True),
        (instance, "TXT", txt_data(TXT), True),
        ((host, b"local"), "A", address, True),
        ((host, b"local"), "AAAA", "fe80::99", True),
    ]
    return [
        {"name": format_name(owner), "type": kind, "data": data, "unique": unique}
        for owner, kind, data, unique in rows
    ]


async def test_any_bytes_make_a_zone_that_bind_accepts(lab):
    require("named-checkzone", "bind9-utils")
    alpha, beta = lab.host("alpha"), lab.host("beta")
    start_dnssdd(alpha)
    start_dnssdd(beta)
    private = alpha.start("dnssd", "register", "Private", "http", 80, "--interface", "lo", "--json")
    async with dnssd_client.connect(beta.socket_path) as dnssd:
        addresses = [f"192.0.2.{100 + number}" for number in range(len(NAMES))]
        await dnssd.publish([r for each in map(records, NAMES, HOSTS, addresses) for r in each])
        await dnssd.register("Plain", "http", 8080, subtypes=["_printer"])
        private.wait_event("registered")
        text = alpha.run("dnssd", "zone", "--origin", "lab.example").stdout
        long_origin = ".".join(["z" * 60] * 3)
        shortened = alpha.run("dnssd", "zone", "http", "--origin", long_origin)
        subtype = json_lines(
            alpha, "zone", "http,_printer", "--origin", "lab.example", "--records-only", "--ttl", 7
        )

    for origin, content in ("lab.example", text), (long_origin, shortened.stdout):
        checked = alpha.run("named-checkzone", "-k", "fail", origin, alpha.write("/run/z", content))
        assert checked.stdout.splitlines()[1:] == ["OK"]
    assert "whose name would be too long" in shortened.stderr
    assert text.isascii() and "fe80" not in text

    zone = dns.zone.from_text(text, relativize=False)
    listed = [each.target for each in zone.find_rdataset("_http._tcp", "PTR")]
    assert {name.labels[0] for name in listed} == {*NAMES, b"Plain"}
    for name, address in zip(NAMES, addresses, strict=True):
        instance = dns.name.Name([name, b"_http", b"_tcp"]) + zone.origin
        assert list(zone.find_rdataset(instance, "TXT")[0].strings) == TXT
        host = zone.find_rdataset(instance, "SRV")[0].target
        assert [each.address for each in zone.find_rdataset(host, "A")] == [address]

    assert [(each["name"], each["type"], each["ttl"]) for each in subtype] == [
        ("_services._dns-sd._udp.lab.example", "PTR", 7),
        ("_http._tcp.lab.example", "PTR", 7),
        ("_printer._sub._http._tcp.lab.example", "PTR", 7),
        ("Plain._http._tcp.lab.example", "SRV", 7),
        ("Plain._http._tcp.lab.example", "TXT", 7),
        ("beta.lab.example", "A", 7),
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--origin", "a..b"], "empty label"),
        (["--origin", "a.example", "--name-server", "ns.A.example"], "must lie outside"),
        (["--origin", "a.example", "--ttl", "-1"], "--ttl must be from 0"),
    ],
)
def test_wrong_usage_is_explained(host, arguments, cause):
    result = host.run("dnssd", "zone", *arguments, check=False)
    assert (result.returncode, result.stdout) == (2, "")
    assert cause in result.stderr
