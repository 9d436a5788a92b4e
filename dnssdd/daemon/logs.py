"""Log lines for the journal or a terminal. Nothing in a message can forge a line or a colour."""

import contextlib
import logging
import os
import sys

from dnssd_client.display import printable

_SYSLOG_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}
_BURST = 100  # Lines from one place in the code
_WINDOW = 10.0  # within this many seconds; the rest are counted.


class _Formatter(logging.Formatter):
    def __init__(self, journal: bool) -> None:
        super().__init__()
        self._journal = journal

    def format(self, record: logging.LogRecord) -> str:
        if self._journal:  # It adds the time, and reads the level from the prefix.
            prefix = f"<{_SYSLOG_PRIORITIES.get(record.levelno, 2)}>"
        else:
            prefix = f"{self.formatTime(record, '%Y-%m-%d %H:%M:%S')} {record.levelname.lower()}: "
        lines = [record.getMessage()]
        if dropped := getattr(record, "dropped", 0):
            lines[0] += f" ({dropped} similar lines were left out)"
        if record.exc_info:
            lines += [f"  {line}" for line in self.formatException(record.exc_info).split("\n")]
        return "\n".join(prefix + printable(line) for line in lines)


class RateLimit(logging.Filter):
    """Keeps a flood from filling the disk, or from crowding other lines out of the journal."""

    def __init__(self) -> None:
        super().__init__()
        self._windows: dict[tuple[str, int], tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        place = record.pathname, record.lineno
        start, count = self._windows.get(place, (0.0, 0))
        if not 0 <= record.created - start < _WINDOW:
            record.dropped = max(0, count - _BURST)
            start, count = record.created, 0
        self._windows[place] = start, count + 1
        return count < _BURST or record.levelno == logging.DEBUG


def _writes_to_journal() -> bool:
    with contextlib.suppress(OSError):
        stderr = os.fstat(2)
        return os.environ.get("JOURNAL_STREAM") == f"{stderr.st_dev}:{stderr.st_ino}"
    return False


def log_handler(journal: bool) -> logging.Handler:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(journal))
    handler.addFilter(RateLimit())
    return handler


def set_up_logging(verbose: bool) -> None:
    logging.basicConfig(handlers=[log_handler(_writes_to_journal())], level=logging.WARNING)
    logging.getLogger("dnssdd").setLevel(logging.DEBUG if verbose else logging.INFO)
