"""What can be copied from a service. None of it may carry a stranger's text into a shell."""

import re
from typing import NamedTuple
from urllib.parse import quote

from dnssd_client.results import Service


class Scheme(NamedTuple):
    name: str
    port: int
    path_key: str | None = None


_SCHEMES = {
    "_afpovertcp._tcp": Scheme("afp", 548, "path"),
    "_ftp._tcp": Scheme("ftp", 21, "path"),
    "_home-assistant._tcp": Scheme("http", 80),
    "_http._tcp": Scheme("http", 80, "path"),
    "_https._tcp": Scheme("https", 443, "path"),
    "_ipp._tcp": Scheme("ipp", 631, "rp"),
    "_ipps._tcp": Scheme("ipps", 631, "rp"),
    "_mqtt._tcp": Scheme("mqtt", 1883),
    "_nfs._tcp": Scheme("nfs", 2049, "path"),
    "_octoprint._tcp": Scheme("http", 80, "path"),
    "_pdl-datastream._tcp": Scheme("socket", 9100),
    "_printer._tcp": Scheme("lpd", 515, "rp"),
    "_rfb._tcp": Scheme("vnc", 5900),
    "_rtsp._tcp": Scheme("rtsp", 554, "path"),
    "_sftp-ssh._tcp": Scheme("sftp", 22, "path"),
    "_smb._tcp": Scheme("smb", 445),
    "_ssh._tcp": Scheme("ssh", 22),
    "_telnet._tcp": Scheme("telnet", 23),
    "_webdav._tcp": Scheme("http", 80, "path"),
    "_webdavs._tcp": Scheme("https", 443, "path"),
}
_PLAIN_HOST = re.compile(r"\w[\w.-]*")
_PATH_PUNCTUATION = "/?=%:@+,"


def _host(service: Service) -> str | None:
    """Its name if a URL can hold that, and otherwise an address."""
    if service.host and _PLAIN_HOST.fullmatch(service.host):
        return service.host
    for address in service.addresses:
        return f"[{quote(address, safe=':')}]" if ":" in address else address
    return None


def url_of(service: Service) -> str | None:
    scheme, host = _SCHEMES.get(service.type), _host(service)
    if not scheme or not host:
        return None
    port = "" if service.port == scheme.port else f":{service.port}"
    url = f"{scheme.name}://{host}{port}"
    if not scheme.path_key:
        return url
    path = service.txt.get(scheme.path_key) or ""
    return f"{url}/{quote(path, safe=_PATH_PUNCTUATION).removeprefix('/')}"


def location_of(service: Service) -> str | None:
    """The URL or, for a type that has none, HOST:PORT."""
    host = _host(service)
    return url_of(service) or (host and f"{host}:{service.port}")
