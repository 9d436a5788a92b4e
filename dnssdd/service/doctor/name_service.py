"""Whether ordinary programs, which use getaddrinfo, can resolve .local names."""

import ctypes
import re
import socket
from pathlib import Path

from dnssdd.config.avahi import NSS_SOCKET
from dnssdd.service.doctor.finding import Finding

_NSSWITCH = Path("/etc/nsswitch.conf")
_CONSEQUENCE = "so programs such as ping cannot resolve .local names"
_PACKAGE = "libnss-mdns (nss-mdns on Fedora and Arch)"
_ENTRY = "`mdns4_minimal [NOTFOUND=return]`"


def check() -> Finding:
    sources = _host_sources()
    module = next((each for each in sources if each.startswith("mdns")), None)
    if module is None:
        through_resolved = " unless systemd-resolved does mDNS" * ("resolve" in sources)
        return Finding(
            "warning",
            "nsswitch_no_mdns",
            f"the hosts line of {_NSSWITCH} has no mDNS source, {_CONSEQUENCE}{through_resolved}",
            f"Install {_PACKAGE}, and put {_ENTRY} before `resolve` and `dns` on that line.",
        )
    earlier = sources[: sources.index(module)]
    if final := next((each for each in earlier if _ends_search(each)), None):
        return Finding(
            "warning",
            "nsswitch_order",
            f"{final} ends the search before {module} in {_NSSWITCH}, {_CONSEQUENCE}",
            f"Move {module}, with its [NOTFOUND=return], to just after `files`.",
        )
    try:
        ctypes.CDLL(f"libnss_{module}.so.2")
    except OSError:
        message = f"{_NSSWITCH} names {module}, which is not installed, {_CONSEQUENCE}"
        return Finding("warning", "nss_module_missing", message, f"Install {_PACKAGE}.")
    if not _answers(NSS_SOCKET):
        return Finding(
            "warning",
            "no_lookup_socket",
            f"nothing answers {module} at {NSS_SOCKET}, {_CONSEQUENCE}",
            "Have dnssdd answer there: `sudo dnssd install --replace-avahi`.",
        )
    return Finding("ok", "nsswitch", f"programs resolve .local names through {module}")


def _host_sources() -> list[str]:
    """The sources and [actions] of the last hosts line, which is the one that glibc uses."""
    try:
        text = _NSSWITCH.read_text(errors="replace")
    except OSError:
        return []
    lines = re.findall(r"(?m)^[ \t]*hosts[ \t]*:([^#\n]*)", text)
    return re.findall(r"\[[^]]*]|[^\s[]+", lines[-1]) if lines else []


def _ends_search(action: str) -> bool:
    """Whether it returns when a source that works does not know the name."""
    return bool(re.search(r"(?i)((?<!!)notfound|!unavail|!tryagain)\s*=\s*return", action))


def _answers(path: Path) -> bool:
    """Whether a request gets a reply. A socket that systemd holds accepts for nobody, too."""
    with socket.socket(socket.AF_UNIX) as client:
        client.settimeout(5)
        try:
            client.connect(str(path))
            client.sendall(b"HELP\n")
            return bool(client.recv(1))
        except OSError:
            return False
