"""Servers that do what BIND does not: old, slow, silent, lying, or granting leases."""

import asyncio
import socket

import dns.edns
import dns.flags
import dns.message
import dns.name
import dns.opcode
import dns.rcode
import dns.rrset
import pytest

from dnssdd.core.verbs import Group, Status
from dnssdd.unicast.settings import Server, Zone
from dnssdd.wire.names import from_text
from dnssdd.wire.records import PTR, SRV, TXT, A, Record
from tests.lab.processes import until
from tests.lab.wide_area.backends import Rig, Watcher

ADDRESS = bytes([192, 0, 2, 9])


def rrset(text):
    name, kind, data = text.split(maxsplit=2)
    return dns.rrset.from_text(name, 60, "IN", kind, data)


def reply(query, *answers, authority=(), additional=()):
    response = dns.message.make_response(query)
    response.answer += map(rrset, answers)
    response.authority += map(rrset, authority)
    response.additional += map(rrset, additional)
    return response


def address(query):
    return reply(query, f"{query.question[0].name} A 192.0.2.9")


class Scripted:
    """`script` gives the response to a query: a message, a list of datagrams, or `None`."""

    def __init__(self, script):
        self.script = script
        self.queries = []
        self.sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.sock.bind(("127.0.0.1", 0))
        self.server = Server(*self.sock.getsockname())
        asyncio.get_running_loop().add_reader(self.sock, self._read)

    @property
    def names(self):
        return [query.question[0].name.to_text() for query in self.queries]

    def _read(self):
        data, self.client = self.sock.recvfrom(0xFFFF)
        self.queries.append(dns.message.from_wire(data))
        response = self.script(self.queries[-1]) or []
        for datagram in response if isinstance(response, list) else [response.to_wire()]:
            self.sock.sendto(datagram, self.client)


@pytest.fixture
async def start(host):
    """Gives a back end and its servers, which follow these scripts."""
    rigs, servers = [], []

    def start(*scripts, zones=()):
        servers.extend(map(Scripted, scripts))
        rigs.append(Rig([each.server for each in servers], zones))
        return rigs[-1], *servers

    with host.network_entered():
        yield start
        for rig in rigs:
            await rig.close()
        for each in servers:
            asyncio.get_running_loop().remove_reader(each.sock)
            each.sock.close()


async def test_a_server_without_edns_is_asked_again_without(start):
    def old(query):
        if query.edns < 0:
            return address(query)
        response = reply(query)
        response.use_edns(False)
        response.set_rcode(dns.rcode.FORMERR)
        return response

    rig, _ = start(old)
    assert (await rig.find("a.example", A)).data == {ADDRESS}


async def test_a_silent_server_is_overtaken_and_then_asked_last(start):
    rig, silent, _ = start(lambda _: None, address)
    assert (await rig.find("a.example", A)).data == {ADDRESS}
    assert (await rig.find("b.example", A)).data == {ADDRESS}
    assert "a.example." in silent.names and "b.example." not in silent.names


async def test_a_dead_server_is_an_outage_for_a_whole_queue_at_once(start):
    rig, silent = start(lambda _: None)
    watchers = [Watcher(rig.backend, f"n{number}.example", A) for number in range(500)]
    await until(lambda: all(watcher.status.outage for watcher in watchers))
    assert "no answer" in watchers[-1].status.outage
    assert not any(watcher.status.settled for watcher in watchers)
    assert len(set(silent.names)) < 100


async def test_a_slow_answer_from_a_live_server_is_no_outage(start):
    rig, slow = start(
        lambda query: reply(query) if query.question[0].name == dns.name.root else None
    )
    watcher = Watcher(rig.backend, "a.example", A)
    await until(lambda: slow.names.count("a.example.") >= 4)  # The fourth goes out after 6 s.
    slow.sock.sendto(address(slow.queries[0]).to_wire(), slow.client)
    assert watcher.status == Status()
    await until(lambda: watcher.data)


async def test_a_referral_is_not_an_empty_list(start):
    rig, _ = start(lambda query: reply(query, authority=["example. NS ns.example."]))
    status = (await rig.find("a.example", A)).status
    assert "refers to other servers" in status.outage and not status.settled


async def test_junk_and_answers_to_other_queries_are_ignored(start):
    def noisy(query):
        forged = reply(query, "a.example. A 192.0.2.66")
        forged.id ^= 1
        return [b"", b"junk", bytes(40), forged.to_wire(), address(query).to_wire()]

    rig, _ = start(noisy)
    assert (await rig.find("a.example", A)).data == {ADDRESS}


async def test_aliases_are_followed_but_never_onto_the_link(start):
    answers = {
        "a.example.": ["a.example. CNAME b.example."],
        "b.example.": ["b.example. A 192.0.2.9"],
        "c.example.": ["c.example. CNAME c.local.", "c.local. A 192.0.2.66"],
        "loop.example.": ["loop.example. CNAME loop.example."],
    }
    rig, server = start(lambda query: reply(query, *answers[query.question[0].name.to_text()]))
    assert (await rig.find("a.example", A)).data == {ADDRESS}
    assert "loop of CNAME" in (await rig.find("loop.example", A)).status.outage
    for name in "c.example", "c.local", "1.1.254.169.in-addr.arpa":
        assert (await rig.find(name, A)).status == Status(settled=True, absent=True)
    assert set(server.names) == set(answers)


async def test_related_additional_records_save_queries_and_others_are_dropped(start):
    def generous(query):
        extras = [
            "x._a._tcp.example. SRV 0 0 80 h.example.",
            "x._a._tcp.example. TXT a=1",
            "h.example. A 192.0.2.9",
            "bank.example. A 192.0.2.66",
        ]
        if query.question[0].rdtype != PTR:
            return address(query)
        return reply(query, "_a._tcp.example. PTR x._a._tcp.example.", additional=extras)

    rig, server = start(generous)
    await rig.find("_a._tcp.example", PTR)
    for name, kind in ("x._a._tcp.example", SRV), ("X._a._tcp.example", TXT), ("h.example", A):
        assert Watcher(rig.backend, name, kind).data
    assert (await rig.find("bank.example", A)).data == {ADDRESS}
    assert set(server.names) == {"_a._tcp.example.", "bank.example."}


async def test_punycode_is_tried_from_the_top_down(start):
    rig, server = start(reply)
    assert (await rig.find("Büro.Bücher.example", A)).status.absent
    assert list(dict.fromkeys(server.names)) == [
        r"B\195\188ro.B\195\188cher.example.",
        r"B\195\188ro.xn--bcher-kva.example.",
        "xn--bro-hoa.xn--bcher-kva.example.",
    ]


async def test_a_failure_of_the_punycode_zone_is_not_an_empty_list(start):
    def broken(query):
        response = reply(query, authority=["example. SOA . . 1 1 1 1 10"])
        if "xn--" in query.question[0].name.to_text():
            response.set_rcode(dns.rcode.SERVFAIL)
        return response

    rig, _ = start(broken)
    assert "SERVFAIL" in (await rig.find("Bücher.example", A)).status.outage


async def test_a_granted_lease_sets_the_time_of_the_refresh(start):
    asked = []

    async def primary(reader, writer):
        while size := await reader.read(2):
            query = dns.message.from_wire(await reader.readexactly(int.from_bytes(size)))
            response = dns.message.make_response(query)
            if query.opcode() == dns.opcode.UPDATE and query.options:
                asked.append(int.from_bytes(query.options[0].to_wire()))
                response.use_edns(0, options=[dns.edns.GenericOption(2, (1000).to_bytes(4))])
            writer.write(response.to_wire(prepend_length=True))
        writer.close()

    async with await asyncio.start_server(primary, "127.0.0.1", 53):
        (rig,) = start(zones=[Zone(from_text("example"), Server("127.0.0.1"), None, 10, 7200)])
        await rig.hold(Group((Record(from_text("x.example"), TXT, b"\x00", 10, True),)))
        rig.skip(750)
        await rig.idle()
        assert asked == [7200]
        rig.skip(100)
        await rig.idle()
        assert asked == [7200, 7200]
        await rig.close()
