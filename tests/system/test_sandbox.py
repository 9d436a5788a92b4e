"""The sandbox is tight, and costs no feature. The system bus is in test_switch.py."""

import re

from tests.lab.namespaces import require
from tests.lab.peers import start_avahi
from tests.lab.processes import wait_until
from tests.system.machine import USER

NAMED = """
include "/run/named/office.key";
options {
    directory "/run/named"; recursion no; dnssec-validation no; notify no;
    listen-on { any; }; pid-file none; session-keyfile none;
};
controls {};
zone "office.example" { type primary; file "office.zone"; allow-update { key office; }; };
"""
ZONE = "$TTL 60\n@ SOA ns hostmaster 1 60 60 60 1\n@ NS ns\nns A {}\n"


def test_the_exposure_is_low(service):
    report = service.run("systemd-analyze", "security", "dnssdd.service").stdout
    assert float(re.search(r"Overall exposure level .*: ([\d.]+)", report)[1]) <= 2.0
    # A container can make systemd skip the sandbox, and then the other tests would prove nothing.
    pid = service.show("dnssdd", "MainPID")
    process = service.run("cat", f"/proc/{pid}/status").stdout
    assert "CapEff:\t0000000000000400" in process
    filters = [
        int(re.search(r"Seccomp_filters:\t(\d+)", text)[1])
        for text in (process, service.run("cat", "/proc/1/status").stdout)
    ]
    assert filters[0] > filters[1]
    write = service.run("nsenter", "-m", "-t", pid, "touch", "/etc/dnssdd/x", check=False)
    assert "Read-only file system" in write.stderr


def test_it_follows_links_and_the_host_name_and_keeps_state(lab, service):
    peer = lab.host("peer", network="other")
    start_avahi(peer)
    plugged = service.host.plug("other")
    service.run("hostnamectl", "hostname", "renamed")
    resolve = ["avahi-resolve", "-4", "-n", "renamed.local"]
    wait_until(lambda: plugged.ipv4 in peer.run(*resolve).stdout)

    service.configure('[host]\nname = "peer"\n')
    wait_until(lambda: service.shell("grep -rl peer-2 /var/lib/dnssdd || true").stdout)
    assert service.journal("--priority=err") == ""


def test_it_knows_its_callers(service):
    service.shell(f"usermod --groups lp alice; useradd --uid {USER + 1} bob")
    service.configure('[publish]\ngroups = ["lp"]\n')
    register = ["dnssd", "register", "Wiki", "http", "80", "--json"]
    as_alice = ["setpriv", "--reuid=alice", "--regid=alice", "--init-groups"]
    service.start(*as_alice, *register).wait_event("registered")
    [row] = service.status()["services"]
    assert row["user"] == "alice"
    assert service.run("cat", f"/proc/{row['pid']}/comm").stdout == "dnssd\n"
    assert "bob" in service.run(*register, uid=USER + 1, check=False).stderr
    assert service.run("dnssd", "reload", uid=USER, check=False).returncode == 1

    narrowed = "[Socket]\nSocketMode=0660\nSocketGroup=lp\n"
    service.write("/etc/systemd/system/dnssdd.socket.d/test.conf", narrowed)
    service.shell("systemctl daemon-reload; systemctl restart dnssdd.socket dnssdd.service")
    service.run("systemctl", "reload", "dnssdd")
    service.run(*as_alice, "dnssd", "status")
    assert "may not connect" in service.run("dnssd", "status", uid=USER + 1, check=False).stderr


def test_it_serves_the_proxy_on_port_53_and_metrics(lab, service):
    require("dig", "bind9-dnsutils")
    address = service.host.eth0.ipv4
    service.configure(
        f'[proxy]\ndomain = "lab.example"\nlisten = ["{address}:53"]\n[metrics]\nenabled = true\n'
    )
    peer = lab.host("peer")
    start_avahi(peer)
    peer.start("avahi-publish", "-s", "Printer", "_ipp._tcp", 631).wait_line("Established")
    for transport in "+notcp", "+tcp":
        dig = ["dig", f"@{address}", "+short", transport, "_ipp._tcp.lab.example", "PTR"]
        wait_until(lambda dig=dig: "Printer._ipp._tcp.lab.example." in peer.run(*dig).stdout)
    scrape = "import urllib.request as u; print(u.urlopen('http://127.0.0.1:9353/metrics').read())"
    metrics = service.run("python3", "-c", scrape, uid=USER).stdout
    assert re.search(r"dnssdd_proxy_queries_total [1-9]", metrics)
    assert "process_resident_memory_bytes" in metrics


def test_it_registers_in_a_zone_with_a_key_file(lab, service):
    require("named", "bind9")
    dns = lab.host("dns")
    key = dns.run("tsig-keygen", "office").stdout
    dns.write("/run/named/office.key", key)
    dns.write("/run/named/office.zone", ZONE.format(dns.eth0.ipv4))
    dns.start("named", "-g", "-n1", "-c", dns.write("/run/named/conf", NAMED)).wait_line("running$")

    # As systemd-resolved and NetworkManager keep it.
    service.write("/run/resolver/resolv.conf", f"nameserver {dns.eth0.ipv4}\n")
    service.write("/etc/dnssdd/office.key", key)
    service.shell(
        "ln -sf /run/resolver/resolv.conf /etc/resolv.conf\n"
        "chown root:dnssdd /etc/dnssdd/office.key; chmod 640 /etc/dnssdd/office.key"
    )
    wait_until(lambda: service.status()["unicast"]["servers"] == [dns.eth0.ipv4])
    service.configure('[[zone]]\nname = "office.example"\nkey_file = "/etc/dnssdd/office.key"\n')
    in_zone = ["--domain", "office.example", "--json"]
    service.start("dnssd", "register", "Wiki", "http", 80, *in_zone).wait_event("registered")
    service.start("dnssd", "browse", "http", *in_zone, uid=USER).wait_event("added", name="Wiki")
    dig = dns.run("dig", "@127.0.0.1", "+short", "_http._tcp.office.example", "PTR")
    assert dig.stdout == "Wiki._http._tcp.office.example.\n"
    doctor = service.run("dnssd", "doctor", "--json", "--timeout=.1", uid=USER, check=False)
    assert "bad_config" not in doctor.stdout  # Though this user cannot read the key.
