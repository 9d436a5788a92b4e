"""Whether the daemon can be reached, and what its status says is wrong."""

import asyncio
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dnssd_client.client import connect
from dnssd_client.errors import DnssdError, NoDaemon, PermissionDenied
from dnssd_client.paths import named_socket, socket_candidates
from dnssdd import __version__
from dnssdd.service.doctor.finding import Finding
from dnssdd.service.system import SERVICE, UNITS

Status = dict[str, Any]

_ANSWER_TIME = 10.0
_LOG = "`journalctl -u dnssdd`"
_PARTS = ("proxy", "avahi", "metrics")


async def contact(socket: str | None) -> tuple[Finding, Status | None]:
    try:
        async with asyncio.timeout(_ANSWER_TIME), connect(socket, reconnect=False) as dnssd:
            status = await dnssd.status()
    except NoDaemon as error:
        return Finding("problem", "no_daemon", str(error), _how_to_start(socket)), None
    except PermissionDenied as error:
        return Finding("problem", "no_permission", str(error), _how_to_open(socket)), None
    except (DnssdError, TimeoutError) as error:
        message = str(error) or "the daemon does not answer"
        remedy = f"Read {_LOG}, and restart it: `sudo systemctl restart dnssdd`."
        return Finding("problem", "no_answer", message, remedy), None
    return Finding("ok", "daemon", f"dnssdd {status['version']} is running"), status


def _how_to_start(socket: str | None) -> str:
    if named := named_socket(socket):
        return f"Check --socket and DNSSD_SOCKET, or start a daemon: `dnssdd --socket {named}`."
    if (UNITS / SERVICE).exists():
        return f"Start it: `sudo systemctl start dnssdd`. If it failed, {_LOG} says why."
    return "Install the service with `sudo dnssd install`, or run `dnssdd` in a terminal."


def _how_to_open(socket: str | None) -> str:
    for path in map(Path, socket_candidates(socket)):
        for step in (*reversed(path.parents), path):
            if os.path.lexists(step) and not os.access(step, os.W_OK if step == path else os.X_OK):
                return (
                    f"{step} is closed to you. Join the group that owns it, or open it to all: "
                    f"`sudo chmod o+{'rw' if step == path else 'x'} {step}`."
                )
    return "The socket's mode allows it, so look for a denial by SELinux or AppArmor."


def check(status: Status | None) -> Iterator[Finding]:
    if status is None:
        return
    if status["version"] != __version__:
        message = f"the daemon is version {status['version']}, and this command {__version__}"
        yield Finding("warning", "other_version", message, "Run `sudo dnssd install` again.")
    yield from _check_names(status)
    if error := status["state"]["error"]:
        remedy = f"Make room in {status['state']['directory']}, and let the daemon write there."
        message = f"the daemon cannot save the names that it won by renaming: {error}"
        yield Finding("warning", "state_not_saved", message, remedy)
    if dropped := status["packets_dropped"]:
        message = f"the daemon lost {dropped} packets, most likely to a full receive buffer"
        remedy = "Allow it a larger buffer: `sudo sysctl net.core.rmem_max=4194304`; restart it."
        yield Finding("warning", "packets_dropped", message, remedy)
    for subject, error in _errors(status):
        remedy = f"Remove the cause, then `sudo systemctl reload dnssdd`. {_LOG} has the details."
        yield Finding("problem", "not_in_effect", f"{subject}: {error}", remedy)


def _errors(status: Status) -> Iterator[tuple[str, str]]:
    avahi = status.get("avahi", {})
    rows = [
        *((f"[{name}]", status.get(name, {})) for name in _PARTS),
        *((f"the service {row['name']!r}", row) for row in status["services"]),
        *((f"the zone {row['name']}", row) for row in status["unicast"].get("zones", ())),
        *((row["path"], row) for row in avahi.get("files", ())),
    ]
    yield from ((subject, row["error"]) for subject, row in rows if row.get("error"))


def _check_names(status: Status) -> Iterator[Finding]:
    host = status["host"]
    name, wanted = host["name"], host["wanted"]
    if name.lower() != wanted.lower():
        yield Finding(
            "warning",
            "host_renamed",
            f"this host is {name}, because {wanted} was taken{_rival(status, wanted)}",
            "Give one of the two another name (`hostnamectl hostname NAME`, or `name` under "
            f"[host]). Once {wanted} is free, `sudo dnssd forget` takes it back.",
        )
    else:
        verb = "is" if host["held"] else "is claiming the name"
        yield Finding("ok", "host", f"this host {verb} {name}")
    for alias in host["aliases"]:
        if not alias["held"] and (rival := _rival(status, alias["name"])):
            message = f"the alias {alias['name']} was taken{rival}"
            yield Finding("warning", "alias_taken", message, "Remove it from one of the two hosts.")


def _rival(status: Status, name: str) -> str:
    conflicts = [each for each in status["conflicts"] if each["name"].lower() == name.lower()]
    latest = min(conflicts, key=lambda each: each["seconds_ago"], default=None)
    return f" by {latest['rival']} on {latest['interface']}" if latest else ""
