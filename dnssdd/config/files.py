"""Where the daemon's files are, and reading the configuration from them."""

import os
from functools import reduce
from pathlib import Path

from dnssdd.config.document import Value, overlaid, read_document
from dnssdd.config.schema import section
from dnssdd.config.sections import Config
from dnssdd.config.text import ConfigError
from dnssdd.wire.names import from_labels, is_link_local, is_within, to_text

SYSTEM_CONFIG = Path("/etc/dnssdd/dnssdd.toml")
SYSTEM_STATE = Path("/var/lib/dnssdd")


def _xdg(variable: str, below_home: str) -> Path:
    given = Path(os.environ.get(variable, ""))
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 - Path.home() raises for a user without one
    base = given if given.is_absolute() else home / below_home
    return base / "dnssdd"


def default_config() -> Path:
    if os.geteuid() == 0:
        return SYSTEM_CONFIG
    return _xdg("XDG_CONFIG_HOME", ".config") / SYSTEM_CONFIG.name


def default_state_dir() -> Path:
    return SYSTEM_STATE if os.geteuid() == 0 else _xdg("XDG_STATE_HOME", ".local/state")


def config_files(path: Path | None) -> list[Path]:
    """The main file, which may be missing unless it was named, then conf.d/*.toml beside it."""
    main = path or default_config()
    directory = main.parent / "conf.d"
    try:
        listed = sorted(entry.name for entry in directory.iterdir())
    except (FileNotFoundError, NotADirectoryError):
        listed = []
    except OSError as error:
        if path or os.path.lexists(directory):
            raise ConfigError(f"{directory}: cannot be read: {error.strerror}") from None
        listed = []
    # Editors and file managers leave hidden files with the same ending.
    extra = [name for name in listed if name.lower().endswith(".toml") and name[0] != "."]
    files = [main] if path or os.path.lexists(main) else []
    return files + [directory / name for name in extra if directory / name != main]


def load(path: Path | None = None) -> Config:
    """The whole configuration, or `ConfigError` for the first fault in it."""
    documents = [read_document(file) for file in config_files(path)]
    if not documents:
        return Config()
    document = reduce(overlaid, documents)
    config = section(Config)(document)
    zones = [from_labels(zone.name) for zone in config.zones]
    for index, service in enumerate(config.services):
        domain = from_labels(service.request.domain)
        if not (is_link_local(domain) or any(is_within(domain, zone) for zone in zones)):
            written: Value = document.data["service"].data[index]
            raise written.error(f"the domain {to_text(domain)!r} is in no [[zone]]")
    return config
