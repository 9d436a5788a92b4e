"""Short ways to write the records and packets that devices send."""

from ipaddress import ip_address

from dnssdd.wire import records
from dnssdd.wire.names import from_text
from dnssdd.wire.packet import AUTHORITATIVE, RESPONSE
from dnssdd.wire.records import Question, Record, Srv
from dnssdd.wire.writer import ADDITIONALS, ANSWERS, AUTHORITIES, Writer

HTTP = "_http._tcp.local"
NO_LIMIT = 0xFFFF


def ptr(name, target, ttl=4500, unique=False):
    return Record(from_text(name), records.PTR, from_text(target), ttl, unique)


def srv(name, host="device.local", port=80, ttl=120, unique=True, priority=0, weight=0):
    target = b"\x00" if host == "." else from_text(host)
    data = records.srv_data(Srv(priority, weight, port, target))
    return Record(from_text(name), records.SRV, data, ttl, unique)


def txt(name, *strings, ttl=4500, unique=True):
    return Record(from_text(name), records.TXT, records.txt_data(strings), ttl, unique)


def address(name, text, ttl=120):
    return records.address_record(from_text(name), ip_address(text), ttl)


def nsec(name, *types):
    return Record(
        from_text(name), records.NSEC, records.nsec_data(from_text(name), types), 120, True
    )


def service(label, parent=HTTP, host="device.local", ip="10.0.9.9"):
    """PTR, SRV, TXT and A."""
    name = f"{label}.{parent}"
    return [ptr(parent, name), srv(name, host), txt(name, b"a=1"), address(host, ip)]


def with_ttl(record, ttl):
    return Record(record.name, record.type, record.data, ttl, record.unique)


def build(flags=0, questions=(), answers=(), authorities=(), additionals=(), message_id=0):
    writer = Writer()
    for question in questions:
        writer.question(question, NO_LIMIT)
    sections = {ANSWERS: answers, AUTHORITIES: authorities, ADDITIONALS: additionals}
    for section, members in sections.items():
        for record in members:
            writer.record(section, record, record.ttl, record.unique, NO_LIMIT)
    return writer.finish(flags, message_id)


def response(*answers):
    return build(RESPONSE | AUTHORITATIVE, answers=answers)


def query(*asked, known=(), unicast=False, flags=0, message_id=0):
    questions = [Question(from_text(name), record_type, unicast) for name, record_type in asked]
    return build(flags, questions, known, message_id=message_id)


def probe(*proposed, unicast=False):
    return build(0, [Question(proposed[0].name, records.ANY, unicast)], authorities=proposed)


def select(items, name, record_type=None):
    owner = from_text(name).lower()
    return [item for item in items if item.owner == owner and record_type in (None, item.type)]
