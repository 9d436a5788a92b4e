"""Writing for people and for programs. Text from the network never reaches a terminal raw."""

import contextlib
import functools
import os
import re
import sys
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from dnssd_client.display import UNSAFE, printable

_STYLES = {"bold": 1, "dim": 2, "red": 31, "green": 32, "yellow": 33, "cyan": 36}
_STYLE_CODE = re.compile("\x1b\\[\\d+m")
_SURROGATE = re.compile("[\ud800-\udfff]")
_GAP = "  "


class Styled(str):
    """Text that is already escaped, and may hold colour."""

    __slots__ = ()


@functools.cache
def _colourful() -> bool:
    wanted = not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    return wanted and sys.stdout.isatty()


def styled(text: str | bytes, style: str | None = None) -> Styled:
    """The text escaped, and in the style if standard output shows colour."""
    safe = text if isinstance(text, Styled) else printable(text)
    if style and safe and _colourful():
        return Styled(f"\x1b[{_STYLES[style]}m{safe}\x1b[0m")
    return Styled(safe)


def display_width(text: str) -> int:
    """How many columns of a terminal the text takes."""
    plain = _STYLE_CODE.sub("", text)
    if plain.isascii():
        return len(plain)
    return sum(
        2 if unicodedata.east_asian_width(character) in ("W", "F") else 1
        for character in plain
        if unicodedata.category(character) not in ("Mn", "Me", "Cf")
    )


class Columns:
    """Aligns rows as they come. A column grows to fit, and never shrinks."""

    def __init__(self, *widths: int) -> None:
        self._widths = dict(enumerate(widths))

    def fit(self, row: Iterable[object]) -> list[Styled]:
        cells = [styled(cell if isinstance(cell, str | bytes) else str(cell)) for cell in row]
        for index, cell in enumerate(cells):
            self._widths[index] = max(self._widths.get(index, 0), display_width(cell))
        return cells

    def line(self, row: Iterable[object]) -> str:
        cells = self.fit(row)
        return _GAP.join(
            cell + " " * (self._widths[index] - display_width(cell))
            for index, cell in enumerate(cells)
            if self._widths[index]
        ).rstrip(" ")


def print_line(text: str = "") -> None:
    """Write and flush text that is already safe."""
    sys.stdout.write(text + "\n")
    sys.stdout.flush()


def print_table(
    rows: Iterable[Sequence[object]], header: Sequence[str] | None = None, indent: str = ""
) -> None:
    columns = Columns()
    headed = [[styled(title, "dim") for title in header], *rows] if header else rows
    for row in [columns.fit(row) for row in headed]:
        print_line(indent + columns.line(row))


def well_formed(text: str) -> str:
    """With U+FFFD for each byte that was not UTF-8: strict JSON parsers refuse a lone surrogate."""
    return _SURROGATE.sub("\ufffd", text)


def print_json(value: Mapping[str, object]) -> None:
    """One object on one line, in UTF-8 whatever the locale; bytes become {"hex": ...}."""
    import json

    text = json.dumps(value, ensure_ascii=False, default=lambda data: {"hex": data.hex()})
    text = UNSAFE.sub(lambda match: f"\\u{ord(match.group()):04x}", well_formed(text))
    sys.stdout.buffer.write(text.encode() + b"\n")
    sys.stdout.flush()


def note(text: str) -> None:
    """Tell the user something on standard error, apart from the results."""
    with contextlib.suppress(OSError):
        sys.stderr.write(f"dnssd: {printable(text)}\n")
        sys.stderr.flush()
