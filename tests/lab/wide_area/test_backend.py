"""The unicast back end in this process, against BIND, with a clock that can be put forward."""

import asyncio
import random
import signal
import time
from dataclasses import replace
from ipaddress import ip_address, ip_interface

import pytest

from dnssd_client.errors import NameConflict, PermissionDenied, Refused, Unreachable
from dnssdd.config.keys import read_key_file
from dnssdd.core.links import Link
from dnssdd.core.verbs import Group, LocalConflict
from dnssdd.unicast.settings import Key, Server, Zone
from dnssdd.wire.names import from_labels, from_text
from dnssdd.wire.records import PTR, SRV, TXT, Record, Srv, address_record, srv_data
from tests.lab.processes import until
from tests.lab.wide_area.backends import Rig
from tests.lab.wide_area.office import DOMAIN, PRIMARY, ask

LISTING = f"_services._dns-sd._udp.{DOMAIN}. PTR _http._tcp.{DOMAIN}."


def service(label, host="alpha", txt=b"\x03a=1"):
    kind = from_text(f"_http._tcp.{DOMAIN}")
    name = from_text(f"{label}._http._tcp.{DOMAIN}")
    return Group(
        (
            Record(kind, PTR, name, 4500),
            Record(name, SRV, srv_data(Srv(0, 0, 80, from_text(f"{host}.{DOMAIN}"))), 120, True),
            Record(name, TXT, txt, 4500, True),
            Record(from_text(f"_services._dns-sd._udp.{DOMAIN}"), PTR, kind, 4500),
        )
    )


def in_zone(label, host="alpha", txt="a=1"):
    name = f"{label}._http._tcp.{DOMAIN}."
    return {
        f"_http._tcp.{DOMAIN}. PTR {name}",
        f"{name} SRV 0 0 80 {host}.{DOMAIN}.",
        f'{name} TXT "{txt}"',
        LISTING,
    }


@pytest.fixture
def zone(office):
    key = read_key_file(office.host.path("/etc/bind/office.key"))
    return Zone(
        from_text(DOMAIN), None, Key(from_labels(key.name), key.algorithm, key.secret), 10, 7200
    )


@pytest.fixture
async def start(office, zone, tmp_path):
    """Starts a back end on the server's own host; `state` names its state directory."""
    rigs = []

    def start(state="alpha", **changes):
        rigs.append(Rig([Server(PRIMARY)], [zone._replace(**changes)], tmp_path / state))
        return rigs[-1]

    with office.host.network_entered():
        yield start
        for rig in rigs:
            await rig.close()


async def test_a_type_stays_listed_until_its_last_instance_on_any_host_has_gone(office, start):
    alpha, beta = start(), start("beta")
    one, two = await alpha.hold(service("One")), await alpha.hold(service("Two"))
    three = await beta.hold(service("Three", "beta"))
    one.cancel()
    await alpha.idle()
    assert office.added() == in_zone("Two") | in_zone("Three", "beta")
    two.cancel()
    await alpha.idle()
    assert office.added() == in_zone("Three", "beta")
    three.cancel()
    await beta.idle()
    assert office.added() == set()


async def test_a_loser_leaves_the_winners_equal_records_alone(office, start):
    await start().hold(service("Wiki"))
    beta = start("beta")
    with pytest.raises(NameConflict, match=r"Wiki\._http"):
        await beta.hold(service("Wiki", "beta"))
    with pytest.raises(NameConflict):
        await beta.hold(service("Wiki"))  # Even an exact copy is another's.
    await beta.close()
    assert office.added() == in_zone("Wiki")


async def test_withdrawal_removes_only_what_is_ours(office, start):
    office.edit(f'add note.{DOMAIN} 60 TXT "static"')
    alpha = start()
    notes = [
        Record(from_text(f"note.{DOMAIN}"), TXT, text, 60) for text in (b"\x06static", b"\x01x")
    ]
    await alpha.hold(Group(tuple(notes)))
    await alpha.hold(service("Annotated"))
    await alpha.hold(service("Taken"))
    office.edit(
        f'add Annotated._http._tcp.{DOMAIN} 60 TXT "by the administrator"',
        f"delete Taken._http._tcp.{DOMAIN} SRV",
        f"add Taken._http._tcp.{DOMAIN} 60 SRV 0 0 80 other.{DOMAIN}",
    )
    await alpha.close()
    assert office.added() == in_zone("Taken", "other") | {
        f'note.{DOMAIN}. TXT "static"',
        f'Annotated._http._tcp.{DOMAIN}. TXT "by the administrator"',
    }


async def test_a_withdrawal_never_overtakes_its_successor(office, start):
    alpha = start()
    rng = random.Random(4)
    for number in range(100):
        held = alpha.publish(service("Wiki", txt=b"\x02%02d" % number))
        await asyncio.sleep(rng.uniform(0, 0.01))  # To be caught at every stage of an update.
        held.update(service("Wiki", txt=b"\x01x"))
        await asyncio.sleep(rng.uniform(0, 0.005))
        held.cancel()
    held = await alpha.hold(service("Wiki"))
    await alpha.idle()
    assert office.added() == in_zone("Wiki")
    assert not any(error for outcomes in alpha.outcomes.values() for error in outcomes)
    held.cancel()
    await alpha.idle()
    assert office.added() == set()


async def test_publications_may_share_a_host_but_not_a_service(office, start):
    alpha = start()

    def host(address):
        return Group((address_record(from_text(f"prn.{DOMAIN}"), ip_address(address)),))

    first = await alpha.hold(host("192.0.2.9"))
    await alpha.hold(host("192.0.2.9"))
    await alpha.hold(service("Wiki"))
    for rival in host("192.0.2.10"), service("Wiki"):
        with pytest.raises(LocalConflict):
            await alpha.hold(rival)
    first.cancel()
    await alpha.idle()
    assert office.added() == in_zone("Wiki") | {f"prn.{DOMAIN}. A 192.0.2.9"}


async def test_a_refresh_restores_lost_records_and_notices_a_lost_name(office, start):
    alpha = start()
    await alpha.hold(service("Lost"))
    taken = await alpha.hold(service("Taken"))
    office.edit(
        f"delete _http._tcp.{DOMAIN} PTR Lost._http._tcp.{DOMAIN}",
        *[f"delete Lost._http._tcp.{DOMAIN} {kind}" for kind in ("SRV", "TXT")],
        f"delete Taken._http._tcp.{DOMAIN} SRV",
        f"add Taken._http._tcp.{DOMAIN} 60 SRV 0 0 80 other.{DOMAIN}",
    )
    alpha.skip(7200 * 0.85)
    await alpha.idle()
    assert office.added() == in_zone("Lost") | in_zone("Taken", "other")
    assert isinstance(alpha.outcomes[taken][-1], NameConflict)


async def test_what_is_held_outlasts_an_outage_and_what_is_new_fails(office, start):
    alpha = start()
    edited, ended = await alpha.hold(service("Edited")), await alpha.hold(service("Ended"))
    office.stop()
    edited.update(service("Edited", txt=b"\x03a=2"))
    ended.cancel()
    with pytest.raises(Unreachable, match=f"{PRIMARY}: connection refused"):
        await alpha.hold(service("New"))
    assert "connection refused" in alpha.backend.report()["zones"][0]["error"]
    office.start()
    alpha.skip(60)
    await alpha.idle()
    assert office.added() == in_zone("Edited", txt="a=2")
    assert alpha.outcomes[edited] == [None]
    assert alpha.backend.report()["zones"][0]["error"] is None


async def test_what_could_not_be_withdrawn_is_kept_or_removed_at_the_next_start(office, start):
    alpha = start()
    await alpha.hold(service("Kept"))
    await alpha.hold(service("Orphan"))
    office.stop()
    await alpha.close()
    alpha = start()
    kept = alpha.publish(service("Kept", txt=b"\x03a=2"))
    await until(lambda: alpha.backend.report()["zones"][0]["error"])
    office.start()
    alpha.skip(60)
    await alpha.idle()
    assert alpha.outcomes[kept] == [None]
    assert office.added() == in_zone("Kept", txt="a=2")


async def test_addresses_follow_the_links_and_are_never_link_local(office, start):
    alpha = start()

    async def addresses(*texts):
        alpha.backend.set_links([Link(2, "eth0", tuple(map(ip_interface, texts)))])
        await alpha.idle()
        return {text.split()[-1] for text in office.added()}

    held = await alpha.hold(Group(host=from_text(f"alpha.{DOMAIN}")))
    assert await addresses("192.0.2.1/24", "fe80::1/64", "169.254.1.1/16") == {"192.0.2.1"}
    assert await addresses("192.0.2.2/24", "2001:db8::2/64") == {"192.0.2.2", "2001:db8::2"}
    assert await addresses("fe80::1/64") == set()
    assert await addresses("192.0.2.3/24") == {"192.0.2.3"}
    assert alpha.outcomes[held] == [None]


async def test_each_rejection_names_its_cause(office, zone, start, monkeypatch):
    elsewhere = Group((Record(from_text("x.elsewhere.example"), TXT, b"\x00", 10, True),))
    denied = Group((Record(from_text(f"ns1.{DOMAIN}"), TXT, b"\x00", 10),))
    cases = [
        ({"key": replace(zone.key, secret=b"wrong")}, service("X"), "another secret.*BADSIG"),
        ({"key": replace(zone.key, name=from_text("other"))}, service("X"), "no key.*BADKEY"),
        ({"key": None}, service("X"), "REFUSED.*without a key"),
        ({}, denied, "REFUSED.*this key"),
        ({"name": from_text("elsewhere.example"), "server": Server(PRIMARY)}, elsewhere, "NOTAUTH"),
    ]
    for changes, group, cause in cases:
        with pytest.raises(Refused, match=cause):
            await start(**changes).hold(group)
    with pytest.raises(PermissionDenied, match=r"in no \[\[zone\]\]"):
        await start().hold(elsewhere)
    real_time = time.time
    with monkeypatch.context() as patch, pytest.raises(Refused, match=r"clock.*BADTIME"):  # noqa: PT012
        patch.setattr(time, "time", lambda: real_time() + 600)
        await start().hold(service("X"))
    assert office.added() == set()


@pytest.mark.parametrize("algorithm", ["md5", "sha1", "sha224", "sha256", "sha384", "sha512"])
async def test_every_algorithm_of_tsig_keygen_signs(office, start, algorithm):
    office.stop()
    made = office.host.run("tsig-keygen", "-a", f"hmac-{algorithm}", "office").stdout
    key = read_key_file(office.host.path(office.host.write("/etc/bind/office.key", made)))
    office.start()
    await start(key=Key(from_labels(key.name), key.algorithm, key.secret)).hold(service("Wiki"))
    assert office.added() == in_zone("Wiki")


@pytest.mark.parametrize("server", [None, Server(PRIMARY), Server(f"ns1.{DOMAIN}")])
async def test_a_domain_may_lie_inside_its_zone(office, start, server):
    alpha = start(name=from_text(f"Floor 1.{DOMAIN}"), server=server)
    await alpha.hold(Group((Record(from_text(f"x.Floor 1.{DOMAIN}"), TXT, b"\x01x", 9, True),)))
    assert office.added() == {f'x.Floor\\0321.{DOMAIN}. TXT "x"'}


async def test_many_services_are_withdrawn_in_a_few_updates(office, start):
    def serial():
        return ask(office.host, PRIMARY, DOMAIN, "SOA").answer[0][0].serial

    alpha = start()
    for number in range(200):
        alpha.publish(service(f"S{number}"))
    await alpha.idle()
    assert len(office.added()) == 601
    before = serial()
    await alpha.close()
    assert office.added() == set()
    assert serial() - before < 5


async def test_a_hung_server_does_not_hold_up_the_end(office, start):
    alpha = start()
    await alpha.hold(service("Wiki"))
    office.process.signal(signal.SIGSTOP)
    async with asyncio.timeout(9):  # Less than the wait for one answer.
        await alpha.close()
    office.process.signal(signal.SIGCONT)
    alpha = start()
    alpha.skip(60)
    await until(lambda: not office.added())


async def test_a_zone_that_leaves_the_configuration_is_emptied(office, start):
    alpha = start()
    held = await alpha.hold(service("Wiki"))
    alpha.backend.configure([Server(PRIMARY)], [])
    assert isinstance(alpha.outcomes[held][-1], PermissionDenied)
    await until(lambda: not office.added())
