"""python-zeroconf at the address in its argument. Reads commands, and prints JSON events.

browse TYPE                               added, updated (both resolved), removed
register NAME TYPE PORT [KEY=VALUE...]    registered
update NAME TYPE PORT [KEY=VALUE...]
unregister NAME TYPE
"""

import json
import shlex
import socket
import sys

from zeroconf import IPVersion, ServiceBrowser, ServiceInfo, ServiceStateChange, Zeroconf


def report(event, **fields):
    sys.stdout.write(json.dumps({"event": event, **fields}) + "\n")


def changed(zeroconf, service_type, name, state_change):
    instance = name.removesuffix(f".{service_type}")
    if state_change is ServiceStateChange.Removed:
        report("removed", name=instance)
    elif info := zeroconf.get_service_info(service_type, name, timeout=10_000):
        report(
            state_change.name.lower(),
            name=instance,
            host=info.server,
            port=info.port,
            addresses=info.parsed_addresses(),
            txt=info.decoded_properties,
        )


def describe(address, name, kind, port=0, *txt):
    return ServiceInfo(
        f"{kind}.local.",
        f"{name}.{kind}.local.",
        port=int(port),
        properties=dict(item.split("=", 1) for item in txt),
        server=f"{socket.gethostname()}-zeroconf.local.",
        parsed_addresses=[address.partition("%")[0]],
    )


def main(address):
    if ":" in address:
        zeroconf = Zeroconf([socket.if_nametoindex("eth0")], ip_version=IPVersion.V6Only)
    else:
        zeroconf = Zeroconf([address], ip_version=IPVersion.V4Only)
    report("ready")
    for line in sys.stdin:
        match shlex.split(line):
            case ["browse", kind]:
                ServiceBrowser(zeroconf, f"{kind}.local.", handlers=[changed])
            case ["register", *words]:
                zeroconf.register_service(describe(address, *words))
                report("registered", name=words[0])
            case ["update", *words]:
                zeroconf.update_service(describe(address, *words))
            case ["unregister", name, kind]:
                info = zeroconf.registry.async_get_info_name(f"{name}.{kind}.local.".lower())
                zeroconf.unregister_service(info)
            case _:
                sys.exit(f"unknown command: {line}")


if __name__ == "__main__":
    main(sys.argv[1])
