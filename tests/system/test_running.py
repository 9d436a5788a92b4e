"""The installed service through restarts, reloads, hangs and reboots."""

import pytest

from tests.lab.peers import start_avahi
from tests.lab.processes import wait_until
from tests.system.machine import USER

APPLICATION = """
import asyncio, json, dnssd_client

async def show_states(dnssd):
    async for state in dnssd.states():
        print(json.dumps({"event": state.name.lower()}))

async def main():
    async with dnssd_client.connect() as dnssd:
        await dnssd.register("Wiki", "_http._tcp", 80)
        states = asyncio.create_task(show_states(dnssd))
        async for event in dnssd.browse("_ipp._tcp"):
            print(json.dumps({"event": event.kind, "name": event.service.name}))

asyncio.run(main())
"""


def restart(service):
    service.run("systemctl", "restart", "dnssdd")


def kill(service):
    service.run("systemctl", "kill", "--signal=SIGKILL", "dnssdd")


@pytest.mark.parametrize("interrupt", [restart, kill])
def test_an_application_loses_nothing(lab, service, interrupt):
    peer = lab.host("peer")
    start_avahi(peer)
    peer.start("avahi-publish", "-s", "Before", "_ipp._tcp", 631)
    leaver = peer.start("avahi-publish", "-s", "Leaver", "_ipp._tcp", 631)
    application = service.start("/opt/dnssdd/bin/python", "-uc", APPLICATION, uid=USER)
    application.wait_event("connected")
    application.wait_event("added", name="Before")
    application.wait_event("added", name="Leaver")
    pid = service.show("dnssdd", "MainPID")

    service.run("systemctl", "kill", "--signal=SIGSTOP", "dnssdd")  # So that it misses a goodbye.
    leaver.stop()
    interrupt(service)
    application.wait_event("reconnecting")
    application.wait_event("connected")
    assert service.show("dnssdd", "MainPID") != pid
    application.wait_event("removed", name="Leaver")
    peer.start("avahi-publish", "-s", "After", "_ipp._tcp", 631)
    application.wait_event("added", name="After")
    newcomer = lab.host("newcomer")  # It has nothing cached.
    start_avahi(newcomer)
    newcomer.start("avahi-browse", "-rp", "_http._tcp").wait_line(r"^=.*;Wiki;.*;server\.local;")
    changes = [(each["event"], each["name"]) for each in application.events() if "name" in each]
    assert changes[2:] == [("removed", "Leaver"), ("added", "After")]


def test_reload_applies_a_change_and_refuses_a_bad_file(service):
    pid = service.show("dnssdd", "MainPID")
    service.configure('[[service]]\nname = "Files"\ntype = "_smb._tcp"\nport = 445\n')
    assert [each["name"] for each in service.status()["services"]] == ["Files"]

    service.write("/etc/dnssdd/conf.d/typo.toml", "[host]\nalaises = []\n")
    assert service.run("systemctl", "reload", "dnssdd", check=False).returncode != 0
    wait_until(lambda: "typo.toml:2" in service.journal("--priority=err"))
    assert "listening" in service.journal()
    assert "listening" not in service.journal("--priority=warning")
    assert [each["name"] for each in service.status()["services"]] == ["Files"]
    assert service.show("dnssdd", "ActiveState") == "active"

    service.write("/etc/dnssdd/conf.d/typo.toml", '[host]\naliases = ["wiki"]\n')
    service.run("systemctl", "kill", "--signal=SIGHUP", "dnssdd")
    wait_until(lambda: service.status()["host"]["aliases"])
    wait_until(lambda: service.show("dnssdd", "ActiveState") == "active")
    assert service.show("dnssdd", "MainPID") == pid


def test_the_watchdog_replaces_a_hung_daemon_and_only_that(service):
    assert service.show("dnssdd", "WatchdogUSec") == "30s"
    service.write("/etc/systemd/system/dnssdd.service.d/test.conf", "[Service]\nWatchdogSec=4\n")
    service.shell("systemctl daemon-reload; systemctl restart dnssdd")
    pid = service.status()["pid"]
    wait_until(lambda: service.status()["uptime"] > 5)
    assert service.status()["pid"] == pid

    service.run("systemctl", "kill", "--signal=SIGSTOP", "dnssdd")
    wait_until(lambda: service.show("dnssdd", "NRestarts") == "1")
    assert service.status()["pid"] != pid
    assert "Watchdog timeout" in service.journal()
    assert "most recent call first" in service.journal()  # Where it hung.


def test_a_client_starts_the_stopped_daemon(service):
    service.run("systemctl", "stop", "dnssdd.service")
    assert service.show("dnssdd", "Result") == "success"
    service.run("dnssd", "status", uid=USER)
    assert service.show("dnssdd", "ActiveState") in ("active", "activating")

    service.run("systemctl", "stop", "dnssdd.socket")
    doctor = service.run("dnssd", "doctor", "--timeout=.1", uid=USER, check=False)
    assert "systemctl start dnssdd" in doctor.stdout


def test_it_says_goodbye_at_shutdown_and_starts_at_boot(lab, service):
    service.configure('[[service]]\nname = "Files"\ntype = "_smb._tcp"\nport = 445\n')
    peer = lab.host("peer", ipv6=False)
    start_avahi(peer)
    browse = peer.start("avahi-browse", "-p", "_smb._tcp")
    browse.wait_line(r"^\+.*Files")
    service.power_off()
    browse.wait_line("^-.*Files")
    service.boot()
    browse.wait_line(r"^\+.*Files")
