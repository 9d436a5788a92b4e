"""The blocking client, and the examples."""

import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import dnssd_client
from dnssd_client import blocking
from tests.lab.clients.support import operations_in, two_daemons
from tests.lab.processes import DEADLINE, wait_until

EXAMPLES = Path(__file__).parents[3] / "client" / "examples"


@pytest.fixture(scope="module")
def hosts():
    with two_daemons() as hosts:
        yield hosts


@pytest.fixture
def dnssd(hosts):
    with blocking.connect(hosts[0].socket_path) as client:
        yield client


@pytest.mark.parametrize("name", ["Client", "LiveSet", "Registration", "Publication"])
def test_it_offers_what_the_asyncio_client_does(name):
    offered = {each for each in dir(getattr(dnssd_client, name)) if not each.startswith("_")}
    assert offered - {"aclose", "open_connection"} <= set(dir(getattr(blocking, name)))


def test_a_service_from_start_to_end(dnssd):
    with dnssd.browse("life") as services:
        assert services.get(timeout=0.01) is None
        with dnssd.register("Wiki", "life", 80, txt={"a": 1}) as held:
            assert services.get(DEADLINE).service.name == held.name == "Wiki"
            held.update(txt={"a": 2})
            wait_until(lambda: dnssd.resolve("Wiki", "life").txt == {"a": "2"})
        assert any(event.kind == "removed" for event in services)
    with pytest.raises(dnssd_client.NotFound):
        dnssd.resolve("Nobody", "life", timeout=0.1)
    with pytest.raises(dnssd_client.InvalidArgument, match="port"):
        dnssd.register("Wiki", "life", -1)


def test_leaving_a_loop_ends_its_operation(dnssd):
    dnssd.register("Wiki", "leave", 80)
    for _ in dnssd.browse("leave"):
        wait_until(lambda: operations_in(dnssd.status()) == 2)
        break
    wait_until(lambda: operations_in(dnssd.status()) == 1)


def test_closing_releases_other_threads_and_its_own(hosts):
    before = set(threading.enumerate())
    with ThreadPoolExecutor() as pool, blocking.connect(hosts[0].socket_path) as dnssd:
        looping = pool.submit(list, dnssd.browse("quiet"))
        resolving = pool.submit(dnssd.resolve, "Nobody", "quiet", timeout=600)
        wait_until(lambda: operations_in(dnssd.status()) == 2)
    assert looping.result() == []
    assert isinstance(resolving.exception(), dnssd_client.DaemonUnavailable)
    with pytest.raises(dnssd_client.DaemonUnavailable, match="closed"):
        dnssd.status()
    with pytest.raises(dnssd_client.NoDaemon):
        blocking.connect(hosts[0].path("/run/absent"))
    assert set(threading.enumerate()) <= before


def test_the_examples(hosts):
    alpha, beta = hosts
    server = beta.start(sys.executable, EXAMPLES / "advertise_web_server.py")
    plain = beta.start(sys.executable, EXAMPLES / "without_asyncio.py")
    listing = alpha.start(sys.executable, EXAMPLES / "live_list.py")
    server.wait_line("Serving as 'Hello Page' at http://beta.local:8080/")
    plain.wait_line("added 'Hello Page'")
    listing.wait_line(r"'Hello Page at beta.local:8080', 'Plain Page at beta.local:\d+'")
    for name in ("Hello Page", "Plain Page"):
        page = alpha.run(sys.executable, EXAMPLES / "connect_by_name.py", name)
        assert page.stdout.endswith("Hello\n")
    assert server.stop(signal.SIGINT) == 0
    plain.wait_line("removed 'Hello Page'")
    assert plain.stop(signal.SIGINT) == 0
    listing.wait_line(r"^\[\]$")
    assert listing.stop(signal.SIGINT) == 0
    assert server.stderr + listing.stderr == []
