"""A lab network with a dozen services like those of a small office."""

from tests.lab.peers import start_dnssdd

# Each host with the name, type, port and TXT of its services.
DEVICES = {
    "laserjet": [
        (
            "Office Printer",
            "_ipp._tcp",
            631,
            {
                "txtvers": "1",
                "ty": "LaserJet Pro M404",
                "rp": "ipp/print",
                "note": "2nd floor, by the kitchen",
                "pdl": "application/pdf,image/urf",
                "Duplex": "T",
                "id": bytes.fromhex("4d3430340007e91f9c80d2a1"),
            },
        ),
        ("Office Printer", "_uscan._tcp", 8080, {"rs": "eSCL", "duplex": "T"}),
        ("Office Printer", "_http._tcp", 80, {"path": "/status"}),
    ],
    "nas": [
        ("Archive", "_smb._tcp", 445, {}),
        ("Archive", "_adisk._tcp", 9, {"dk0": "adVN=Backups,adVF=0x82"}),
        ("Team Wiki", "_http._tcp", 8080, {"path": "/wiki"}),
        ("nas", "_ssh._tcp", 22, {}),
    ],
    "lounge": [
        ("Lounge TV", "_airplay._tcp", 7000, {"model": "AppleTV14,1"}),
        ("Café Speaker", "_spotify-connect._tcp", 4070, {"CPath": "/zc"}),
        ("Meeting Room Display", "_googlecast._tcp", 8009, {"md": "Chromecast"}),
    ],
    "pi": [
        ("Desk Lamp", "_hap._tcp", 51826, {"md": "Lamp", "sf": "0"}),
        ("Label Printer", "_ipp._tcp", 631, {"rp": "printers/labels"}),
        ("pi", "_ssh._tcp", 22, {}),
        ("Sensors", "_mqtt._tcp", 1883, {}),
    ],
}
SERVICE_COUNT = sum(map(len, DEVICES.values()))

_PUBLISH = """
import ast, asyncio, sys, dnssd_client

async def main():
    async with dnssd_client.connect() as dnssd:
        await asyncio.gather(*(dnssd.register(*each) for each in ast.literal_eval(sys.argv[1])))
        print("ready")
        await asyncio.Event().wait()

asyncio.run(main())
"""


def furnish(lab):
    """Start the devices, and return a host among them that runs a daemon."""
    publishers = []
    for name, services in DEVICES.items():
        device = lab.host(name)
        start_dnssdd(device)
        publishers.append(device.python(_PUBLISH, repr(services)))
    for publisher in publishers:
        publisher.wait_line("ready")
    desk = lab.host("desk")
    start_dnssdd(desk)
    return desk
