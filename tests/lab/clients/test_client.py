"""The asyncio client, on a host next to another."""

import asyncio
import socket

import pytest

import dnssd_client
from dnssd_client import InvalidArgument, NameConflict, NotFound
from tests.lab.clients.support import expect, operations_become, soon, two_daemons
from tests.lab.processes import until


@pytest.fixture(scope="module")
def hosts():
    with two_daemons() as hosts:
        yield hosts


@pytest.fixture
async def here(hosts):
    async with dnssd_client.connect(hosts[0].socket_path) as client:
        yield client


@pytest.fixture
async def there(hosts):
    client = await dnssd_client.connect(hosts[1].socket_path)
    yield client
    await client.close()


async def test_a_service_is_added_updated_and_removed(here, there):
    name = "Café 2.0 \\ Bar"
    txt = {"Path": "/", "empty": "", "flag": None, "id": b"\x00\xff"}
    async with here.browse("life", resolve=True) as services:
        async with there.register(name.replace("é", "e\u0301"), "_life._tcp", 631, txt) as held:
            assert (held.name, held.type, held.domain) == (name, "_life._tcp", "local")
            found = await expect(services, where=lambda each: len(each.addresses) == 2)
            assert (found.name, found.host, found.port) == (name, "beta.local", 631)
            assert (found.interfaces, dict(found.txt)) == (["eth0"], txt)
            assert set(found.addresses) == {"192.0.2.2", "fe80::2%eth0"}
            assert (await here.resolve(found.name, found.type)).txt["PATH"] == "/"

            await held.update(txt={"state": "busy"}, port=632)
            await expect(
                services, "updated", lambda each: (each.port, each.txt) == (632, {"state": "busy"})
            )
        assert not held.active
        assert (await expect(services, "removed")).name == name
    with pytest.raises(InvalidArgument, match="withdrawn"):
        await held.update(port=1)


async def test_a_taken_name_is_changed_or_refused(here, there):
    await there.register("Twin", "taken", 1)
    with pytest.raises(NameConflict, match="Twin"):
        await here.register("Twin", "taken", 2, rename=False)
    assert (await asyncio.create_task(here.register("Twin", "taken", 2))).name == "Twin (2)"


async def test_several_targets_records_and_types(here, there):
    await there.register(
        "Big",
        "big-a",
        1,
        txt_records=[{"txtvers": 1}, {"txtvers": 2}],
        subtypes=[b"\xff\x00"],
        host="box",
        addresses=["192.0.2.77"],
        priority=5,
        targets=[{"port": 2, "priority": 1}],
        also=[{"type": "big-b", "port": 3}],
    )
    service = await expect(
        here.watch_service("Big", "big-a"), where=lambda s: len(s.targets + s.txt_records) == 4
    )
    assert service.targets == [
        ("box.local", 2, 1, 0, ["192.0.2.77"]),
        ("box.local", 1, 5, 0, ["192.0.2.77"]),
    ]
    assert (await here.resolve("Big", "big-a", txtvers=2)).txt_records == [{"txtvers": "2"}]
    assert (await expect(here.browse("big-a,\udcff\x00"))).name == "Big"
    merged = here.browse(["big-b", "big-a"], merge=True)
    assert (await expect(merged, where=lambda each: len(each.types) == 2)).type == "_big-b._tcp"
    assert len(merged.members) == 1
    await expect(here.browse(), where=lambda each: each.type == "_big-b._tcp")
    await expect(here.types(), where=lambda each: each == ("_big-a._tcp", "local"))


async def test_raw_records_and_lookups(here, there):
    def record(address):
        return [{"name": "raw.local", "type": "A", "data": address, "ttl": 77}]

    async with there.publish(record("192.0.2.50")) as held, here.watch_host("raw") as changes:
        (found,) = await here.query("raw.local", 1)
        assert (found.type_name, found.text, found.data) == ("A", "192.0.2.50", b"\xc0\0\2\x32")
        assert 0 < found.ttl <= 77
        await held.update(record(bytes([192, 0, 2, 51])))
        await expect(changes, where=lambda host: host.addresses == ["192.0.2.51"])
    assert "192.0.2.2" in (await here.lookup("beta")).addresses
    assert (await here.lookup("192.0.2.2")).name == "beta.local"


async def test_errors_leave_the_connection_usable(here):
    with pytest.raises(NotFound):
        await here.resolve("Nobody", "absent", timeout=0.1)
    with pytest.raises(InvalidArgument, match="timeout"):
        await here.resolve("Nobody", "absent", timeout=-1)
    with pytest.raises(InvalidArgument, match="cannot be encoded"):
        await here.resolve("Nobody", "absent", txtvers=2**70)
    with pytest.raises(InvalidArgument, match="NOSUCH"):
        await here.watch_records("a.local", "NOSUCH").snapshot()
    with pytest.raises(dnssd_client.LimitExceeded, match="262144"):
        await here.publish([{"name": "a.local", "type": 10, "data": bytes(8000)}] * 40)
    assert await here.browse("absent").snapshot() == []


async def test_a_burst_of_concurrent_calls(here):
    held = await asyncio.gather(*(here.register(f"N{n}", "burst", n + 1) for n in range(100)))
    services = await asyncio.gather(*(here.resolve(each.name, "burst") for each in held * 10))
    assert [service.port for service in services] == list(range(1, 101)) * 10


async def test_leaving_a_loop_ends_its_operation_and_looping_again_resumes(here):
    first = await here.register("First", "leave", 1)
    services = here.browse("leave")
    async for _ in services:
        await operations_become(here, 2)
        break
    await operations_become(here, 1)

    await first.unregister()
    await here.register("Second", "leave", 1)
    changes = {}
    async for event in services:
        changes[event.service.name] = event.kind
        if changes == {"First": "removed", "Second": "added"}:
            break
    await operations_become(here, 1)


async def test_cancelling_a_task_ends_its_operation(here):
    async def browse():
        async for _ in here.browse("cancel"):
            pass

    calls = browse(), here.resolve("A", "cancel", timeout=600), anext(here.browse("cancel"))
    tasks = list(map(asyncio.create_task, calls))
    del calls
    await operations_become(here, 3)
    tasks.append(asyncio.create_task(here.register("B", "cancel", 1)))
    await asyncio.sleep(0)
    for task in tasks:
        task.cancel()
    await operations_become(here, 0)


async def test_a_reader_that_falls_behind_gets_only_the_latest(here):
    held, passing = await asyncio.gather(*(here.register(n, "slow", 1) for n in ("Busy", "Gone")))
    async with here.browse("slow", resolve=True) as services:
        await until(lambda: len(services.members) == 2)
        await passing.unregister()
        for count in range(3):
            await held.update(txt={"n": count})
            await until(lambda n=count: [s.txt for s in services.members] == [{"n": str(n)}])
        event = await anext(services)
        assert (event.kind, event.service.txt) == ("added", {"n": "2"})
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(services), 0.05)


async def test_notices_come_only_when_asked_for(here):
    await here.register("Early", "notice", 1)
    await here.resolve("Early", "notice")
    kinds = []
    async for change in here.browse("notice").with_notices():
        kinds.append(change.kind)
        if change.kind == "settled":
            break
    assert (kinds[0], kinds[-1]) == ("added", "settled")


async def test_an_outage_is_visible(here):
    async with here.browse("http", domain="office.example") as services:
        assert (await soon(anext(services.with_notices()))).kind == "outage"
        assert "127.0.0.1" in services.outage and not services.settled


async def test_closing_ends_everything(here, there):
    held = await there.register("Brief", "close", 1)
    services, own = here.browse("close"), there.browse("close")
    await asyncio.gather(expect(services, "added"), expect(own, "added"))
    waiting = asyncio.create_task(there.resolve("Nobody", "close", timeout=600))
    await there.close()
    with pytest.raises(dnssd_client.DaemonUnavailable, match="closed"):
        await waiting
    await soon(held.wait())
    assert [event async for event in own] == []
    assert [state async for state in there.states()] == ["closed"]
    await expect(services, "removed")


def listener(host):
    server = host.socket(kind=socket.SOCK_STREAM)
    server.bind(("", 0))
    server.listen()
    return server


async def test_connecting_by_name_skips_what_is_dead(hosts, here, there):
    with listener(hosts[1]) as server, listener(hosts[1]) as last_resort:
        port = server.getsockname()[1]
        backups = [
            {"port": last_resort.getsockname()[1], "priority": 2},
            {"port": port, "priority": 1},
        ]
        await there.register("Door", "dial", 1, targets=backups)
        await expect(here.watch_service("Door", "dial"), where=lambda s: len(s.targets) == 3)
        with hosts[0].network_entered():
            _, writer = await here.open_connection("Door", "dial")
        assert writer.get_extra_info("peername") == ("192.0.2.2", port)
        writer.close()


async def test_connecting_by_name_follows_a_move_or_says_what_failed(hosts, here, there):
    held = await there.register("Door", "move", 1)
    with listener(hosts[1]) as server, hosts[0].network_entered():
        with pytest.raises(dnssd_client.ConnectionFailed, match="port 1: Connection refused"):
            await here.create_connection("Door", "move")
        await operations_become(here, 0)
        dialing = asyncio.create_task(here.create_connection("Door", "move"))
        await operations_become(here, 1)  # It has failed, and is watching for fresh records.
        await held.update(port=server.getsockname()[1])
        with await dialing as connected:
            assert connected.getpeername()[1] == server.getsockname()[1]
