"""The kernel's side of the lab: namespaces, and running programs in them."""

import ctypes
import os
import shlex
import shutil
import subprocess
import sys
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import pytest

from tests.lab.processes import DEADLINE, Process

_setns = ctypes.CDLL(None, use_errno=True).setns
# Our own commands come first, from the environment that runs the tests.
PATH = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin:/sbin"


def require(command, package):
    """Skip the test unless the command is installed."""
    if not shutil.which(command, path=PATH):
        pytest.skip(f"{command} is missing: apt-get install {package}")


@cache
def require_namespaces():
    require("ip", "iproute2")
    require("unshare", "util-linux")
    trial = subprocess.run(["unshare", "--net", "--mount", "true"], capture_output=True)
    if trial.returncode:
        pytest.skip("the lab needs the right to make namespaces: run the tests as root")


@contextmanager
def entered(namespace):
    """Put the calling thread into a namespace (/proc/PID/ns/KIND) for a while."""

    def enter(file):
        if _setns(file.fileno(), 0):
            raise OSError(ctypes.get_errno(), f"cannot enter {file.name}")

    with Path("/proc/thread-self/ns", namespace.name).open() as ours, namespace.open() as theirs:
        enter(theirs)
        try:
            yield
        finally:
            enter(ours)


class Sandbox:
    """A process namespace, whose processes all end when it is closed or this process dies."""

    def __init__(self):
        require_namespaces()
        self.processes = []
        # The first process reaps orphans until its input closes; then the kernel ends the rest.
        self._init = subprocess.Popen(
            ["unshare", "--net", "--pid", "--fork", "--kill-child", "sh", "-c", _INIT],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        with self._init.stdout as output:
            self._namespace = Path(f"/proc/{int(output.readline())}/ns/pid")

    def spawn(self, command, label, **options):
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        with entered(self._namespace):
            popen = subprocess.Popen(
                command,
                encoding="utf-8",
                errors="surrogateescape",
                start_new_session=True,
                **pipes | options,
            )
        self.processes.append(Process(popen, label))
        return self.processes[-1]

    def close(self):
        self._init.stdin.close()
        for process in self.processes:
            process.popen.wait()
            if process.popen.stdin:
                with suppress(BrokenPipeError):
                    process.popen.stdin.close()
        self._init.wait()


_INIT = "read pid rest < /proc/self/stat; echo $pid; cat"


class Namespace:
    """Its own network, mounts and host name, inside a sandbox."""

    def __init__(self, sandbox, name, setup):
        self.name = name
        self._sandbox = sandbox
        script = f"{setup}\necho ready\nexec cat"
        unshare = ["unshare", "--net", "--mount", "--uts", "--ipc", "--mount-proc"]
        holder = sandbox.spawn([*unshare, "sh", "-ec", script], name, env={"PATH": PATH})
        holder.wait_line("^ready$")
        holder.stdout.clear()
        self.pid = holder.pid

    def start(self, *command, uid=0, env=None, cwd="/", **options):
        """Start a program and return its Process. Other options are those of Popen."""
        words = [str(word) for word in command]
        enter = ["nsenter"] + [
            f"--{option}=/proc/{self.pid}/ns/{kind}"
            for option, kind in [("net", "net"), ("mount", "mnt"), ("uts", "uts"), ("ipc", "ipc")]
        ]
        if uid:
            enter += [f"--setuid={uid}", f"--setgid={uid}"]
        return self._sandbox.spawn(
            # A test run that was started in the background has SIGINT ignored, and passes that on.
            [*enter, "env", "--default-signal", f"--chdir={cwd}", *words],
            f"{self.name}$ {shlex.join(words)}"[:200],
            env=self._environment(uid) | {key: str(value) for key, value in (env or {}).items()},
            **options,
        )

    def run(self, *command, check=True, input="", timeout=DEADLINE, **options):
        """Run a program to its end, like `subprocess.run` with captured text."""
        process = self.start(*command, **options)
        with suppress(BrokenPipeError), process.popen.stdin as stdin:
            stdin.write(input)
        status = process.wait(timeout)
        assert not (check and status), f"exit status {status}\n{process}"
        texts = (
            "".join(f"{line}\n" for line in lines) for lines in (process.stdout, process.stderr)
        )
        return subprocess.CompletedProcess(command, status, *texts)

    def ip(self, *commands):
        """Run `ip` commands, such as "link set eth0 down", in quick succession."""
        return self.run("ip", "-batch", "-", input="\n".join(commands) + "\n").stdout

    def path(self, path):
        """Where the test itself finds a file of this namespace."""
        return Path(f"/proc/{self.pid}/root/{path}")

    def read(self, path):
        return self.path(path).read_text()

    def _environment(self, uid):
        return {"PATH": PATH, "LANG": "C.UTF-8"}
