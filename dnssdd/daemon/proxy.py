"""Runs the discovery proxy that `[proxy]` describes."""

from collections import Counter
from typing import Any

from dnssdd.config.schema import Endpoint
from dnssdd.config.sections import Config
from dnssdd.config.wide_area import ProxyConfig
from dnssdd.daemon.parts import Context, Part
from dnssdd.proxy.authority import Authority
from dnssdd.proxy.link import LinkView
from dnssdd.proxy.listener import Listener
from dnssdd.proxy.responder import Responder
from dnssdd.proxy.settings import Settings
from dnssdd.wire import names


async def start(context: Context, config: Config) -> Part:
    proxy = _Proxy(context)
    try:
        await proxy.reconfigure(config)
    except BaseException:
        await proxy.close()
        raise
    return proxy


class _Proxy:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._settings: Settings | None = None
        self._link: LinkView | None = None
        self._responder: Responder | None = None
        self._listeners: dict[Endpoint, Listener] = {}
        self._counts = Counter(queries=0, refused=0, rate_limited=0)

    async def reconfigure(self, config: Config) -> None:
        assert config.proxy is not None
        settings = _settings(config.proxy)
        if self._responder is None or settings != self._settings:
            self._settings, self._responder = settings, self._new_responder(settings)
        for endpoint, listener in list(self._listeners.items()):
            listener.service = self._responder
            if endpoint not in config.proxy.listen:
                self._listeners.pop(endpoint).close()
        for endpoint in config.proxy.listen:
            if endpoint not in self._listeners:
                self._listeners[endpoint] = _listen(endpoint, self._responder)

    def status(self) -> dict[str, Any]:
        return {
            "domain": names.to_text(self._settings.domain) if self._settings else None,
            "listen": [str(endpoint) for endpoint in self._listeners],
            **self._counts,
        }

    async def close(self) -> None:
        while self._listeners:
            self._listeners.popitem()[1].close()
        if self._link is not None:
            self._link.close()

    def _new_responder(self, settings: Settings) -> Responder:
        # An earlier view is left to finish its questions, which end by themselves.
        timers, multicast = self._context.timers, self._context.multicast
        host = self._context.discovery.host.local
        self._link = LinkView(timers, multicast.engine, settings.interfaces, settings.query_rate)
        authority = Authority(settings, self._link, lambda: host.label)
        return Responder(settings, authority, multicast.links, self._counts)


def _listen(endpoint: Endpoint, responder: Responder) -> Listener:
    try:
        return Listener(endpoint.host, endpoint.port, responder)
    except OSError as error:
        hint = "; this port needs CAP_NET_BIND_SERVICE" * isinstance(error, PermissionError)
        raise OSError(f"cannot listen on {endpoint}: {error.strerror}{hint}") from None


def _settings(config: ProxyConfig) -> Settings:
    return Settings(
        domain=names.from_labels(config.domain),
        host_domain=names.from_labels(config.host_domain or config.domain),
        reverse_domains=tuple(map(names.from_labels, config.reverse_domains)),
        name_servers=tuple(map(names.from_labels, config.name_servers)),
        contact=names.from_labels(config.contact or (b"hostmaster", *config.domain[1:])),
        allow=config.allow,
        interfaces=frozenset(config.interfaces) or None,
        query_rate=config.query_rate,
        link_local_addresses=config.link_local_addresses,
    )
