"""The commands against real Avahi and python-zeroconf, on the next host and on our own."""

import json

import pytest

from tests.lab.namespaces import require
from tests.lab.peers import start_avahi, start_dnssdd, start_zeroconf
from tests.lab.processes import wait_until

# Registers "Ours", and takes each line of its input as a new value for the TXT key "v".
APPLICATION = """
    import sys
    import dnssd_client.blocking

    with dnssd_client.blocking.connect() as dnssd:
        service = dnssd.register("Ours", "_http._tcp", 8080, txt={"v": "1"})
        print("registered", service.name)
        for line in sys.stdin:
            service.update(txt={"v": line.strip()})
"""
AVAHI_SERVICE = """<service-group><name>Theirs</name><service>
<type>_http._tcp</type><port>9090</port><txt-record>v={}</txt-record>
</service></service-group>"""


@pytest.fixture(params=["IPv4", "IPv6"])
def pair(lab, request):
    """Our host, the peer's host, and their addresses, on a link with only one family."""
    options = {"ipv4": request.param == "IPv4", "ipv6": request.param == "IPv6"}
    ours, theirs = lab.host("alpha", **options), lab.host("beta", **options)
    start_dnssdd(ours)
    return ours, theirs, ours.eth0.ipv4 or ours.eth0.ipv6, theirs.eth0.ipv4 or "fe80::2%eth0"


def browse(host):
    return host.start("dnssd", "browse", "http", "--resolve", "--json")


def register(host, name):
    return host.start("dnssd", "register", name, "http", 80, "--json")


def avahi_browse(host):
    return host.start("avahi-browse", "--parsable", "--resolve", "--no-db-lookup", "_http._tcp")


def test_avahi_follows_our_service(pair):
    ours, theirs, our_address, _ = pair
    start_avahi(theirs)
    listing = avahi_browse(theirs)
    application = ours.python(APPLICATION)
    listing.wait_line(f'^=;eth0;.*;Ours;_http._tcp;local;alpha.local;{our_address};8080;"v=1"$')

    application.send("2")  # avahi-browse resolves only once, but a new one reads the cache.
    wait_until(lambda: '"v=2"' in theirs.run("avahi-browse", "-prc", "_http._tcp").stdout)

    application.kill()
    listing.wait_line("^-;eth0;.*;Ours;", timeout=3)


def test_we_follow_avahis_service(pair):
    ours, theirs, _, their_address = pair
    path = theirs.write("/etc/avahi/services/http.service", AVAHI_SERVICE.format(1))
    start_avahi(theirs)
    listing = browse(ours)
    found = listing.wait_event(name="Theirs", addresses=[their_address], txt={"v": "1"})
    assert (found["host"], found["port"], found["interfaces"]) == ("beta.local", 9090, ["eth0"])
    resolved = json.loads(ours.run("dnssd", "resolve", "Theirs", "http", "--json").stdout)
    assert resolved == found | {"event": "resolved"}

    theirs.write(path, AVAHI_SERVICE.format(2))
    listing.wait_event(name="Theirs", txt={"v": "2"})

    theirs.path(path).unlink()
    wait_until(lambda: listing.events()[-1]["event"] == "removed")


def test_zeroconf_follows_our_service(pair):
    ours, theirs, our_address, _ = pair
    application = ours.python(APPLICATION)
    application.wait_line("registered")
    zeroconf = start_zeroconf(theirs)
    zeroconf.send("browse _http._tcp")
    zeroconf.wait_event(
        "added",
        name="Ours",
        host="alpha.local.",
        port=8080,
        addresses=[our_address],
        txt={"v": "1"},
    )
    application.send("2")
    zeroconf.wait_event("updated", name="Ours", txt={"v": "2"})
    application.stop()
    zeroconf.wait_event("removed", name="Ours")


def test_we_follow_zeroconfs_service(pair):
    ours, theirs, _, their_address = pair
    zeroconf = start_zeroconf(theirs)
    zeroconf.send("register Theirs _http._tcp 9090 v=1")
    zeroconf.wait_event("registered")
    listing = browse(ours)
    listing.wait_event("added", name="Theirs", port=9090, addresses=[their_address], txt={"v": "1"})
    zeroconf.send("update Theirs _http._tcp 9090 v=2")
    listing.wait_event("updated", name="Theirs", txt={"v": "2"})
    zeroconf.send("unregister Theirs _http._tcp")
    listing.wait_event("removed", name="Theirs")


def test_whoever_comes_second_renames(lab):
    ours, theirs = lab.host("alpha"), lab.host("beta")
    start_dnssdd(ours)
    start_avahi(theirs)
    first = register(ours, "Ours")
    theirs.start("avahi-publish", "-s", "Theirs", "_http._tcp", 81).wait_line("Established")
    first.wait_event("registered", name="Ours")

    second = register(ours, "Theirs")
    rival = theirs.start("avahi-publish", "-s", "Ours", "_http._tcp", 81)
    assert second.wait_event("registered")["name"] == "Theirs (2)"
    rival.wait_line("Established under name 'Ours #2'")
    assert len(first.events()) == 1


def test_a_taken_host_name_gets_a_number(lab):
    ours, theirs = lab.host("studio"), lab.host("studio")
    start_avahi(theirs)
    start_dnssdd(ours)
    register(ours, "Ours")
    avahi_browse(theirs).wait_line("^=;eth0;.*;Ours;.*;studio-2.local;")
    assert theirs.run("avahi-resolve", "-4n", "studio.local").stdout.split()[1] == theirs.eth0.ipv4


def test_a_stopping_daemon_says_goodbye(lab):
    ours, theirs = lab.host("alpha"), lab.host("beta")
    daemon = start_dnssdd(ours)
    start_avahi(theirs)
    register(ours, "Ours")
    listing = avahi_browse(theirs)
    listing.wait_line("^=;eth0;IPv4;Ours;")
    assert daemon.stop() == 0
    listing.wait_line("^-;eth0;IPv4;Ours;")


def test_without_a_daemon_the_command_lists_avahis_service(lab):
    ours, theirs = lab.host("alpha"), lab.host("beta")
    theirs.write("/etc/avahi/services/http.service", AVAHI_SERVICE.format(1))
    start_avahi(theirs)
    ours.start("dnssd", "browse", uid=1000).wait_line("Theirs")


def test_dig_gets_answers(lab):
    require("dig", "bind9-dnsutils")
    ours, theirs = lab.host("alpha"), lab.host("beta")
    ours.ip("address add 192.0.2.101/24 dev eth0")
    start_dnssdd(ours)
    register(ours, "Ours").wait_event("registered")

    def dig(host, server, *question):
        command = "dig", "+short", "+time=1", "-p", 5353, f"@{server}", *question
        return host.run(*command, check=False).stdout

    # dig accepts a reply only from the address that it asked.
    for host, server in [
        (theirs, "192.0.2.1"),
        (theirs, "192.0.2.101"),
        (theirs, "fe80::1%eth0"),
        (ours, "192.0.2.1"),
        (ours, "fe80::1%eth0"),
        (ours, "127.0.0.1"),
        (ours, "::1"),
    ]:
        assert dig(host, server, "Ours._http._tcp.local", "SRV") == "0 0 80 alpha.local.\n", server
    wait_until(lambda: dig(theirs, "192.0.2.1", "-x", "192.0.2.1") == "alpha.local.\n")


@pytest.mark.parametrize("first", ["dnssdd", "others"])
def test_the_port_is_shared_with_avahi_and_zeroconf(lab, first):
    host, neighbour = lab.host("alpha"), lab.host("beta")
    if first == "dnssdd":
        daemon = start_dnssdd(host)
    start_avahi(host, host_name="alpha-avahi")
    zeroconf = start_zeroconf(host)
    if first == "others":
        daemon = start_dnssdd(host)
    daemon.wait_line("port 5353 is now shared")
    start_dnssdd(neighbour)

    register(host, "Ours")
    register(neighbour, "Neighbour")
    host.start("avahi-publish", "-s", "Avahi", "_http._tcp", 81)
    zeroconf.send("register Zeroconf _http._tcp 82")
    zeroconf.send("browse _http._tcp")
    for listing in browse(host), browse(neighbour):
        for name in "Ours", "Neighbour", "Avahi", "Zeroconf":
            listing.wait_event("added", name=name)
    zeroconf.wait_event("added", name="Ours")
    avahi_browse(host).wait_line("^=;eth0;.*;Ours;.*;alpha.local;")


def test_avahi_on_the_same_host_may_have_the_same_host_name(host):
    avahi = start_avahi(host)
    start_dnssdd(host)
    register(host, "Ours")
    avahi_browse(host).wait_line("^=;eth0;.*;Ours;.*;alpha.local;")
    assert "conflict" not in avahi.output


def test_avahi_that_starts_later_on_the_same_host_keeps_the_host_name(host):
    host.ip("address add 2001:db8::1/64 dev eth0 nodad")  # Avahi then leaves out fe80::1.
    start_dnssdd(host).wait_line("this host is alpha.local")
    assert "Host name is alpha.local" in start_avahi(host).output
