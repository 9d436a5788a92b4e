"""The packet reader and writer, with dnspython as the oracle."""

import struct

import dns.message
import dns.name
import dns.rdata
import dns.rrset
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dnssdd.wire import names, records
from dnssdd.wire.reader import read_packet
from dnssdd.wire.records import Question, Record
from dnssdd.wire.text import data_from_text, data_to_text
from dnssdd.wire.writer import ANSWERS, Writer

seeded = settings(derandomize=True, max_examples=150, deadline=None)

# A small pool of labels makes names share suffixes, so that compression is exercised.
labels = st.sampled_from([b"local", b"_tcp", b"a.b", b"\xc0\x0c"]) | st.binary(
    min_size=1, max_size=63
)
any_name = st.lists(labels, max_size=3).map(lambda parts: names.from_labels(tuple(parts)))
lower_name = any_name.map(bytes.lower)  # dnspython's compression does not keep letter case.


def fixed(size):
    return st.binary(min_size=size, max_size=size)


def any_record(name):
    def joined(*parts):
        return st.tuples(*parts).map(b"".join)

    listed_types = st.sets(st.integers(1, 255), min_size=1)
    data = {
        records.A: fixed(4),
        records.AAAA: fixed(16),
        records.PTR: name,
        records.CNAME: name,
        records.SRV: joined(fixed(6), name),
        records.SOA: joined(name, name, fixed(20)),
        15: joined(fixed(2), name),
        records.TXT: st.lists(st.binary(max_size=255), max_size=3).map(records.txt_data),
        records.NSEC: st.builds(records.nsec_data, name, listed_types),
        65280: st.binary(max_size=40),
    }
    ttl = st.integers(0, 2**31 - 1)
    return st.one_of(st.builds(Record, name, st.just(kind), data[kind], ttl) for kind in data)


def facts(record):
    return record.name, record.type, record.ttl, record.data


def write(questions, answers, flush=False):
    writer = Writer()
    assert all(writer.question(question, 0xFFFF) for question in questions)
    assert all(writer.record(ANSWERS, record, record.ttl, flush, 0xFFFF) for record in answers)
    return writer.finish(0x8400, 7)


@seeded
@given(st.lists(any_name, max_size=3), st.lists(any_record(any_name), max_size=8))
def test_dnspython_reads_what_we_write(asked, answers):
    data = write([Question(name, records.PTR) for name in asked], answers)
    message = dns.message.from_wire(data, one_rr_per_rrset=True)
    assert [rrset.name.to_wire() for rrset in message.question] == asked
    read = [(r.name.to_wire(), r.rdtype, r.ttl, r[0].to_wire()) for r in message.answer]
    assert read == [facts(record) for record in answers]


@seeded
@given(st.lists(any_record(lower_name), max_size=8))
def test_we_read_what_dnspython_writes(answers):
    message = dns.message.Message()
    for record in answers:
        rdata = dns.rdata.from_wire("IN", record.type, record.data, 0, len(record.data))
        name = dns.name.from_wire(record.name, 0)[0]
        message.answer.append(dns.rrset.from_rdata(name, record.ttl, rdata))
    packet = read_packet(message.to_wire())
    assert packet.fault == ""
    assert [facts(record) for record in packet.answers] == [facts(record) for record in answers]


@seeded
@given(st.lists(any_record(any_name), max_size=12), st.integers(12, 600))
def test_a_record_that_does_not_fit_leaves_the_packet_intact(answers, limit):
    writer = Writer()
    kept = [record for record in answers if writer.record(ANSWERS, record, record.ttl, True, limit)]
    data = writer.finish(0)
    assert len(data) <= limit
    assert [(facts(r), r.unique) for r in read_packet(data).answers] == [
        (facts(r), True) for r in kept
    ]


@seeded
@given(st.lists(any_record(any_name), min_size=1, max_size=4), st.randoms(use_true_random=False))
def test_damage_never_raises_and_what_is_read_can_be_written_again(answers, rng):
    original = write([], answers)
    for _ in range(20):
        data = bytearray(original[: rng.randrange(len(original) + 1) * 3])
        for _ in range(rng.randrange(4) if data else 0):
            data[rng.randrange(len(data))] = rng.choice([0, 0x0C, 0x3F, 0xC0, 0xFF])
        read = read_packet(bytes(data)).records()
        assert list(map(facts, read_packet(write([], read)).answers)) == list(map(facts, read))


@seeded
@given(st.binary(max_size=200))
def test_arbitrary_bytes_never_raise(data):
    packet = read_packet(struct.pack("!6H", 0, 0, 1, 200, 0, 0) + data)
    assert packet.fault


def test_a_long_chain_of_pointers_is_a_fault():
    chain = b"".join(struct.pack("!H", 0xC000 | 23 + max(0, 2 * n - 1)) for n in range(4000))
    holder = b"\x00" + struct.pack("!HHIH", 65280, 1, 1, 1 + len(chain)) + b"\x00" + chain
    last = struct.pack("!HHHIH", 0xC000 | 12 + len(holder) - 2, records.A, 1, 1, 4) + bytes(4)
    packet = read_packet(struct.pack("!6H", 0, 0, 0, 2, 0, 0) + holder + last)
    assert (len(packet.answers), packet.fault) == (1, "bad name in a record")


def test_names_are_compressed_in_owners_and_in_data():
    name = names.from_text("Web._http._tcp.local")
    pointer = Record(names.parent(name), records.PTR, name, 1)
    service = Record(name, records.SRV, bytes(6) + names.from_text("host.local"), 1)
    assert write([], [pointer, service]).count(b"local") == 1


@seeded
@given(any_name.filter(lambda name: name != names.ROOT))
def test_names_survive_their_text_form(name):
    assert names.from_text(names.to_text(name)) == name


@pytest.mark.parametrize(
    ("name", "link_local"),
    [
        ("a.LOCAL", True),
        ("local", True),
        ("a\\005local", False),
        ("a.local.example", False),
        ("1.0.254.169.in-addr.arpa", True),
        ("1.2.0.192.in-addr.arpa", False),
        ("0.b.e.f.ip6.arpa", True),
    ],
)
def test_link_local_names_are_told_by_whole_labels(name, link_local):
    assert names.is_link_local(names.from_text(name)) == link_local


def test_record_text_keeps_utf8_and_shows_bad_data_in_generic_form():
    assert data_from_text(records.PTR, "Küche.local") == names.from_text("Küche.local")
    assert data_to_text(records.TXT, b"\x05ab") == "\\# 3 056162"
