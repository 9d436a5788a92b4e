"""The records that we may have in each zone: after a crash, the proof of which ones are ours."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Final

from dnssdd.core.timers import Timers
from dnssdd.state import StateFile
from dnssdd.wire import names
from dnssdd.wire.names import Name
from dnssdd.wire.reader import is_valid_data
from dnssdd.wire.records import Identity, Record

_VERSION: Final = 1

_Row = dict[str, Any]
_Rows = dict[Identity, _Row]


class Journal:
    def __init__(self, directory: Path | None, timers: Timers) -> None:
        self._file = StateFile(directory, "zones.json", _VERSION, timers, self._contents)
        self._zones: dict[Name, _Rows] = self._file.load(_parse) or {}

    def read(self, zone: Name) -> list[Record]:
        return [_record(row) for row in self._zones.get(zone.lower(), {}).values()]

    def write_ahead(self, zone: Name, records: Iterable[Record]) -> None:
        """Add records that are about to be sent. They are on disk when this returns."""
        rows = self._zones.setdefault(zone.lower(), {})
        new = {r.identity(): _row(r) for r in records if r.identity() not in rows}
        if new:
            rows.update(new)
            self._file.changed()
            self._file.flush()

    def keep_only(self, zone: Name, identities: set[Identity]) -> None:
        rows = self._zones.get(zone.lower(), {})
        for identity in rows.keys() - identities:
            del rows[identity]
            self._file.changed()

    def close(self) -> None:
        self._file.flush()

    def _contents(self) -> dict[str, Any]:
        zones = self._zones.items()
        return {"zones": {names.to_text(zone): list(rows.values()) for zone, rows in zones if rows}}


def _parse(document: dict[str, Any]) -> dict[Name, _Rows]:
    return {
        names.from_text(zone): {_record(row).identity(): row for row in rows}
        for zone, rows in document["zones"].items()
    }


def _row(record: Record) -> _Row:
    name = names.to_text(record.name)
    return {"name": name, "type": record.type, "data": record.data.hex(), "unique": record.unique}


def _record(row: _Row) -> Record:
    data = bytes.fromhex(row["data"])
    if not 0 < row["type"] <= 0xFFFF or not is_valid_data(row["type"], data):
        raise ValueError(f"a record of {row['name']} is not valid")
    return Record(names.from_text(row["name"]), row["type"], data, 0, row["unique"])
