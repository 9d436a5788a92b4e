"""The BIND servers of docs/wide-area.md, run from the files that the page shows."""

import json
import re
from pathlib import Path

import dns.message
import dns.query
import dns.rdatatype

from tests.lab.namespaces import require
from tests.lab.peers import start_dnssdd
from tests.lab.processes import wait_until

PRIMARY, SECONDARY, PROXY = "192.0.2.53", "192.0.2.54", "192.0.2.7"
DOMAIN = "office.example"
IN_OFFICE = ("--domain", DOMAIN, "--json")
_MANUAL = Path(__file__).parents[3] / "docs" / "wide-area.md"


def from_manual(title):
    """The code block whose first line is a comment with this title."""
    blocks = re.findall(r"^```\w*\n(.*?)^```$", _MANUAL.read_text(), re.DOTALL | re.MULTILINE)
    (block,) = [block for block in blocks if block.split("\n")[0].endswith(title)]
    return block


def server_host(lab, name, address):
    """A host with only this address."""
    host = lab.host(name, ipv4=False)
    host.ip(f"address add {address}/24 dev eth0")
    return host


def ask(host, server, name, kind, **options):
    """One query over TCP from the test itself, as if from `host`."""
    with host.network_entered():
        return dns.query.tcp(dns.message.make_query(name, kind, **options), server, timeout=30)


def texts(section):
    return {
        f"{rrset.name} {dns.rdatatype.to_text(rrset.rdtype)} {rdata}"
        for rrset in section
        for rdata in rrset
    }


def json_lines(host, *arguments, **options):
    return [
        *map(json.loads, host.run("dnssd", *arguments, "--json", **options).stdout.splitlines())
    ]


class Named:
    def __init__(self, host, address, config):
        require("named", "bind9")
        self.host, self.address = host, address
        host.path("/var/lib/bind").mkdir(exist_ok=True)
        host.write("/etc/bind/named.conf", config)
        self.start()

    def start(self):
        self.process = self.host.start("named", "-g", "-n", 1, "-c", "/etc/bind/named.conf")
        self.process.wait_line(r"\d running$")

    def stop(self):
        self.process.stop()

    def queries(self, name=""):
        """The questions logged so far, as "name IN TYPE", that contain `name`."""
        found = (re.search(r"query: (\S+ IN \S+)", line) for line in list(self.process.stderr))
        return [match[1] for match in found if match and name in match[1]]


class Office(Named):
    """The primary. `records` go into its zone, and `zones` are more zones: {name: records}."""

    def __init__(self, lab, records="", zones=None):
        require("tsig-keygen", "bind9")
        require("nsupdate", "bind9-dnsutils")
        self.lab = lab
        host = server_host(lab, "ns1", PRIMARY)
        self.key = host.run("tsig-keygen", "office").stdout
        host.write("/etc/bind/office.key", self.key)
        zone_file = "/var/lib/bind/office.example.zone"
        host.write(zone_file, from_manual(zone_file) + records)
        config = from_manual("named.conf on the primary")
        config = config.replace("options {", "options { querylog yes;")
        config = config.replace("allow-transfer {", "allow-transfer { localhost;")
        for number, (name, text) in enumerate((zones or {}).items()):
            apex = "$TTL 300\n@ SOA ns1.office.example. . 1 1 1 1 10\n@ NS ns1.office.example.\n"
            path = host.write(f"/var/lib/bind/{number}.zone", apex + text)
            config += f'zone "{name}" {{ type primary; file "{path}"; }};\n'
        super().__init__(host, PRIMARY, config)
        self._initial = self._transfer()

    def start_secondary(self):
        host = server_host(self.lab, "ns2", SECONDARY)
        secondary = Named(host, SECONDARY, from_manual("named.conf on the secondary"))
        wait_until(lambda: ask(host, SECONDARY, DOMAIN, "SOA").answer)
        return secondary

    def member(self, name, resolv_conf=f"nameserver {PRIMARY}\n", **options):
        """A host that has the key and the manual's [[zone]], and no daemon yet."""
        host = self.lab.host(name, **options)
        host.write("/etc/resolv.conf", resolv_conf)
        host.write("/etc/dnssdd/office.key", self.key)
        host.write("/etc/dnssdd/conf.d/office.toml", from_manual("conf.d/office.toml"))
        return host

    def running_member(self, name, *arguments, **options):
        host = self.member(name, *arguments, **options)
        host.daemon = start_dnssdd(host)
        return host

    def added(self):
        """The records that the zone has gained since it was loaded."""
        return self._transfer() - self._initial

    def edit(self, *commands):
        """Change the zone as its administrator would: "add x.office.example 5 A 192.0.2.9"."""
        script = "\n".join([f"server {PRIMARY}", f"zone {DOMAIN}", *commands, "send\n"])
        self.host.run("nsupdate", "-v", "-k", "/etc/bind/office.key", input=script)

    def _transfer(self):
        with self.host.network_entered():
            messages = list(dns.query.xfr(PRIMARY, DOMAIN, relativize=False, lifetime=30))
        return {
            text for message in messages for text in texts(message.answer) if " SOA " not in text
        }
