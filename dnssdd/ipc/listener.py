"""The socket file: taking it over from a dead daemon, and never from a live one."""

import contextlib
import fcntl
import os
import socket
import stat
import time
from collections.abc import Iterator
from pathlib import Path

_LOCK_ATTEMPTS = 100


@contextlib.contextmanager
def listening(path: Path) -> Iterator[socket.socket]:
    """A socket that everyone who can reach `path` may use. `OSError` says why there is none."""
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            _make_directory(path.parent)
            with _locked(path.parent):
                _remove_if_stale(path)
                listener.bind(os.fspath(path))
                path.chmod(0o666)
                listener.listen(socket.SOMAXCONN)
                ours = path.lstat()
        except OSError as error:
            cause = f"{error.strerror}; choose another --socket" if error.errno else error
            raise OSError(f"cannot listen on {path}: {cause}") from None
        try:
            yield listener
        finally:
            with contextlib.suppress(OSError):
                if os.path.samestat(path.lstat(), ours):
                    path.unlink()


def _make_directory(directory: Path) -> None:
    if not directory.exists():
        directory.mkdir(parents=True, exist_ok=True)
        directory.chmod(0o755)  # Whatever the umask.


@contextlib.contextmanager
def _locked(directory: Path) -> Iterator[None]:
    """Keeps two daemons that start at once from each removing the other's socket."""
    descriptor = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    try:
        # Anyone may lock a directory, so the wait is limited.
        for _ in range(_LOCK_ATTEMPTS):
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            time.sleep(0.01)
        yield
    finally:
        os.close(descriptor)


def _remove_if_stale(path: Path) -> None:
    try:
        mode = path.lstat().st_mode
    except FileNotFoundError:
        return
    if not stat.S_ISSOCK(mode):
        raise OSError("it exists and is not a socket; move it, or choose another --socket")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        try:
            probe.connect(os.fspath(path))
        except ConnectionRefusedError:
            path.unlink()
            return
        except BlockingIOError:
            pass  # Alive, with a full backlog.
    raise OSError("another daemon is already running there")
