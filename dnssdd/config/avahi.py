"""`[avahi]`: standing in for avahi-daemon."""

from dataclasses import dataclass

from dnssdd.config.schema import boolean, setting


@dataclass(frozen=True)
class AvahiConfig:
    enabled: bool = setting(boolean, False)
