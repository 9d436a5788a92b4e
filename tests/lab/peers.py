"""Starting dnssdd and other responders on a lab's hosts. Each returns a Process that is ready."""

import json
import socket
from pathlib import Path

import pytest

from tests.lab.namespaces import require
from tests.lab.processes import wait_until


def accepts(path):
    """Whether something listens on this Unix socket."""
    with socket.socket(socket.AF_UNIX) as client:
        return client.connect_ex(str(path)) == 0


def wait_for_socket(process, path):
    wait_until(lambda: accepts(path) or not process.running)
    assert process.running, f"exit status {process.wait()}\n{process}"
    return process


def start_dnssdd(host, *arguments, config=None, socket="/run/dnssdd/dnssdd.sock", **options):
    """`config` is the text of /etc/dnssdd/dnssdd.toml; `socket` is where it will listen."""
    if config is not None:
        host.write("/etc/dnssdd/dnssdd.toml", config)
    return wait_for_socket(host.start("dnssdd", *arguments, **options), host.path(socket))


def status(host):
    return json.loads(host.run("dnssd", "status", "--json").stdout)


def start_dbus(host):
    """The host's system bus. Does nothing if it runs already."""
    require("dbus-daemon", "dbus")
    path = host.path("/run/dbus/system_bus_socket")
    if accepts(path):
        return None
    path.parent.mkdir(exist_ok=True)
    return wait_for_socket(host.start("dbus-daemon", "--system", "--nofork", "--nopidfile"), path)


def start_avahi(host, **server):
    """Avahi and its bus. Keywords are settings of [server], such as `use_ipv4="no"`."""
    require("avahi-daemon", "avahi-daemon")
    require("avahi-browse", "avahi-utils")
    start_dbus(host)
    settings = "".join(f"{key.replace('_', '-')}={value}\n" for key, value in server.items())
    config = host.write(
        "/run/avahi.conf",
        f"[server]\nuse-ipv6=yes\n{settings}[wide-area]\nenable-wide-area=no\n"
        "[publish]\npublish-hinfo=no\npublish-workstation=no\n",
    )
    avahi = host.start("avahi-daemon", "-f", config, "--no-chroot", "--no-rlimits")
    avahi.wait_line("Server startup complete")
    return avahi


def start_zeroconf(host):
    """python-zeroconf on eth0, told what to do with `send`: see zeroconf_peer.py."""
    pytest.importorskip("zeroconf", reason="zeroconf is missing: pip install zeroconf")
    program = Path(__file__).with_name("zeroconf_peer.py").read_text()
    peer = host.python(program, host.eth0.ipv4 or f"{host.eth0.ipv6}%eth0")
    peer.wait_event("ready")
    return peer
