"""Watching the programs that run in the lab."""

import asyncio
import json
import re
import subprocess
import threading
import time
from signal import SIGKILL, SIGTERM

DEADLINE = 30  # Seconds. Generous, since the machine may be busy with other tests.


def wait_until(condition, timeout=DEADLINE):
    """Return the first true result of `condition()`."""
    deadline = time.monotonic() + timeout
    pause = 0.005
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still {result!r} after {timeout} s"
        time.sleep(pause)
        pause = min(2 * pause, 0.1)
    return result


async def until(condition):
    """As `wait_until`, for a test whose event loop must keep turning."""
    async with asyncio.timeout(DEADLINE):
        while not (result := condition()):
            await asyncio.sleep(0.002)
    return result


class Process:
    """A running program. `stdout` and `stderr` are the lines that it has printed so far.

    A wait takes the earliest matching line that no other wait has taken. So lines may come in
    any order, and to wait twice for the same thing is to wait for it to happen twice.
    """

    def __init__(self, popen, label):
        self.popen = popen
        self.pid = popen.pid
        self.label = label
        self.stdout = []
        self.stderr = []
        self._untaken = []
        self._changed = threading.Condition()
        self._open_pipes = bool(popen.stdout) + bool(popen.stderr)
        for pipe, lines in (popen.stdout, self.stdout), (popen.stderr, self.stderr):
            if pipe:
                threading.Thread(target=self._read, args=(pipe, lines), daemon=True).start()

    def _read(self, pipe, lines):
        with pipe:
            for line in pipe:
                with self._changed:
                    lines.append(line.removesuffix("\n"))
                    self._untaken.append(lines[-1])
                    self._changed.notify_all()
        with self._changed:
            self._open_pipes -= 1
            self._changed.notify_all()

    @property
    def running(self):
        return self.popen.poll() is None

    @property
    def output(self):
        return "\n".join(self.stdout + self.stderr)

    def events(self):
        """Every JSON object printed so far."""
        return [event for line in list(self.stdout) if (event := _parse(line))]

    def wait_line(self, pattern, timeout=DEADLINE):
        """Wait for a regular expression on stdout or stderr, and return the match."""
        return self._take(re.compile(pattern).search, repr(pattern), timeout)

    def wait_event(self, event=None, where=None, timeout=DEADLINE, **fields):
        """Wait for a JSON object that has these fields and satisfies `where`, and return it."""
        if event is not None:
            fields["event"] = event

        def match(line):
            found = _parse(line)
            if found and fields.items() <= found.items() and (where is None or where(found)):
                return found
            return None

        return self._take(match, fields, timeout)

    def _take(self, match, wanted, timeout):
        deadline = time.monotonic() + timeout
        position = 0
        with self._changed:
            while True:
                for index in range(position, len(self._untaken)):
                    if result := match(self._untaken[index]):
                        del self._untaken[index]
                        return result
                position = len(self._untaken)
                assert self._open_pipes, f"ended without printing {wanted}\n{self}"
                left = deadline - time.monotonic()
                assert left > 0, f"did not print {wanted} within {timeout} s\n{self}"
                self._changed.wait(left)

    def send(self, line):
        """Write a line to its standard input."""
        self.popen.stdin.write(line + "\n")
        self.popen.stdin.flush()

    def signal(self, number):
        self.popen.send_signal(number)

    def wait(self, timeout=DEADLINE):
        """Wait for its end and its last output, and return the exit status."""
        try:
            status = self.popen.wait(timeout)
        except subprocess.TimeoutExpired:
            raise AssertionError(f"still running after {timeout} s\n{self}") from None
        with self._changed:  # A child that it left may hold the pipes for ever.
            self._changed.wait_for(lambda: not self._open_pipes, timeout=2)
        return status

    def stop(self, number=SIGTERM):
        self.signal(number)
        return self.wait()

    def kill(self):
        return self.stop(SIGKILL)

    def __str__(self):
        return "\n".join([f"--- {self.label}", *self.stdout[-60:], *self.stderr[-60:]])


def _parse(line):
    try:
        return json.loads(line) if line.startswith("{") else None
    except ValueError:
        return None
