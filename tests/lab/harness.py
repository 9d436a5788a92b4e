"""A lab of hosts on networks that lead nowhere. The fixtures are `lab` and `host`.

    def test_avahi_sees_our_service(lab):
        alpha, beta = lab.host("alpha"), lab.host("beta")       # 192.0.2.1 and 192.0.2.2
        start_dnssdd(alpha)                                     # from tests.lab.peers
        start_avahi(beta)
        register = alpha.start("dnssd", "register", "Wiki", "http", 80, "--json")
        register.wait_event("registered", name="Wiki")
        beta.start("avahi-browse", "-p", "_http._tcp").wait_line("Wiki")

A host has its own network, host name, /run, /var/lib and home directories, and what it writes
to /etc stays with it. The rest of the file system is shared, `tmp_path` included. Everything
ends with the lab, even if pytest is killed. To share a lab between tests, use `with Lab() as
lab` in a fixture of wider scope.
"""

import os
import shlex
import socket
import stat
import sys
import textwrap
from ipaddress import IPv4Address
from pathlib import Path

from tests.lab.namespaces import Namespace, Sandbox, entered
from tests.lab.processes import wait_until

_SWITCH_SETUP = """
mount -t sysfs sysfs /sys
echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6
"""
_HOST_SETUP = """
mount -t sysfs sysfs /sys
mount -t tmpfs -o mode=755 tmpfs /run
mount -t tmpfs -o mode=755 tmpfs /var/lib
overlay() {{
    layer=/run/lab/$(echo "$1" | tr / -)
    mkdir -p -m 755 "$layer/upper" "$layer/work"
    mount -t overlay -o "lowerdir=$1,upperdir=$layer/upper,workdir=$layer/work" overlay "$1"
}}
overlay /etc
for directory in {closed}; do overlay "$directory"; done
rm -rf /etc/resolv.conf /etc/hosts /etc/hostname /etc/dnssdd /etc/avahi/services/*
echo 'nameserver 127.0.0.1' > /etc/resolv.conf
printf '127.0.0.1 localhost\\n::1 localhost\\n' > /etc/hosts
echo {name} | tee /etc/hostname > /proc/sys/kernel/hostname
ip link set lo up
"""
_FORWARDING = "3\n"
_DOCUMENTATION_NETWORKS = ["192.0.2.0", "198.51.100.0", "203.0.113.0"]


def _closed_directories():
    """Those that keep other users from Python or the project, such as /root."""
    needed = [Path(place).resolve() for place in (sys.base_prefix, sys.prefix, __file__)]
    above = {directory for place in needed for directory in (place, *place.parents)}
    return sorted(
        path for path in above if path.is_dir() and not path.stat().st_mode & stat.S_IXOTH
    )


class Lab:
    def __init__(self):
        self.sandbox = Sandbox()
        self.switch = Namespace(self.sandbox, "switch", _SWITCH_SETUP)  # Holds the bridges.
        self._networks = {}

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.sandbox.close()

    def network(self, name="lan"):
        """The network of this name, made when first asked for."""
        if name not in self._networks:
            self._networks[name] = Network(self.switch, len(self._networks))
        return self._networks[name]

    def host(self, name, network="lan", **options):
        """A new host with eth0 on a network, or without any if that is None. See `Host.plug`."""
        host = Host(self, name)
        if network is not None:
            host.plug(network, **options)
        return host

    def transcript(self):
        return "\n".join(str(process) for process in self.sandbox.processes if process.output)


class Network:
    """A bridge. The first three are 192.0.2.0/24, 198.51.100.0/24 and 203.0.113.0/24."""

    def __init__(self, switch, number):
        self.number = number
        self.bridge = f"br{number}"
        self.base = IPv4Address(
            _DOCUMENTATION_NETWORKS[number] if number < 3 else f"198.18.{number}.0"
        )
        self.ports = 0
        switch.ip(f"link add {self.bridge} up type bridge mcast_snooping 0")


class Interface:
    """One end of a cable. The Nth on a network has the addresses 192.0.2.N and fe80::N."""

    def __init__(self, host, name, network, ipv4, ipv6):
        network.ports += 1
        number = network.ports
        self.name = name
        self.ipv4 = str(network.base + number) if ipv4 else None
        self.ipv6 = f"fe80::{number}" if ipv6 else None
        self.port = f"{network.bridge}p{number}"  # The other end, in `lab.switch`.
        self._switch = host.lab.switch
        # The kernel reports a veth's carrier late if both ends have the same index.
        index = 1000 * (network.number + 1) + number
        # A process id would not do for `netns`: the lab numbers its processes differently.
        with Path(f"/proc/{host.pid}/ns/net").open() as namespace:
            self._switch.run(
                *f"ip link add {self.port} index {index} up master {network.bridge}".split(),
                *f"type veth peer name {name} netns /proc/self/fd/{namespace.fileno()}".split(),
                pass_fds=[namespace.fileno()],
            )
        host.ip(
            f"link set {name} addrgenmode none",
            f"address add {self.ipv4}/24 dev {name}" if ipv4 else "",
            f"address add {self.ipv6}/64 dev {name} nodad" if ipv6 else "",
            f"link set {name} up",
        )
        port_state = f"/sys/class/net/{self.port}/brport/state"
        wait_until(lambda: self._switch.read(port_state) == _FORWARDING)
        wait_until(lambda: host.read(f"/sys/class/net/{name}/operstate") == "up\n")
        self.index = int(host.read(f"/sys/class/net/{name}/ifindex"))

    def set_carrier(self, present):
        """Pull the cable out, or put it back."""
        self._switch.ip(f"link set {self.port} {'up' if present else 'down'}")

    def remove(self):
        self._switch.ip(f"link delete {self.port}")


class Host(Namespace):
    """`start`, `run` and `ip` run programs here, as root unless they are given a `uid`."""

    def __init__(self, lab, name):
        closed = shlex.join(map(str, _closed_directories()))
        super().__init__(
            lab.sandbox, name, _HOST_SETUP.format(name=shlex.quote(name), closed=closed)
        )
        self.lab = lab
        self.interfaces = {}

    def plug(self, network="lan", name=None, *, ipv4=True, ipv6=True):
        """Add an interface (eth0, eth1, ...) that is ready for use, and return it."""
        name = name or f"eth{len(self.interfaces)}"
        self.interfaces[name] = Interface(self, name, self.lab.network(network), ipv4, ipv6)
        return self.interfaces[name]

    @property
    def eth0(self):
        return self.interfaces["eth0"]

    @property
    def socket_path(self):
        """Where the test itself finds this host's daemon: `dnssd_client.connect(path)`."""
        return str(self.path("/run/dnssdd/dnssdd.sock"))

    def write(self, path, text):
        """Write a file and its directories, such as "/etc/resolv.conf". Returns `path`."""
        self.path(path).parent.mkdir(parents=True, exist_ok=True)
        if self.path(path).is_symlink():  # It may lead out of the host.
            self.path(path).unlink()
        self.path(path).write_text(text)
        return path

    def python(self, source, *arguments, **options):
        """Start a Python program, given as text, with unbuffered output."""
        return self.start(sys.executable, "-uc", textwrap.dedent(source), *arguments, **options)

    def network_entered(self):
        """Within this `with`, the calling thread makes its sockets on this host."""
        return entered(Path(f"/proc/{self.pid}/ns/net"))

    def socket(self, family=socket.AF_INET, kind=socket.SOCK_DGRAM):
        """A socket on this host, for the test itself to use."""
        with self.network_entered():
            return socket.socket(family, kind)

    def _environment(self, uid):
        home = f"/run/home/{uid}"
        runtime = f"/run/user/{uid}"
        for directory in map(self.path, (home, runtime)):
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            os.chown(directory, uid, uid)
        return super()._environment(uid) | {"HOME": home, "XDG_RUNTIME_DIR": runtime}
