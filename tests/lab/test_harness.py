"""The lab keeps its hosts apart from this machine, and leaves nothing behind."""

import subprocess
import sys
from pathlib import Path

from tests.lab.namespaces import require_namespaces
from tests.lab.processes import wait_until


def test_a_host_has_its_own_files_name_and_network(host):
    for path in "/etc/lab-test", "/run/lab-test", "/var/lib/lab-test":
        host.write(path, "private\n")
        assert host.run("cat", path).stdout == "private\n"
        assert not Path(path).exists()
    assert host.run("uname", "-n").stdout == "alpha\n"
    assert host.run("ls", "/sys/class/net").stdout.split() == ["eth0", "lo"]
    assert "default" not in host.ip("route")


def test_another_user_can_run_the_project(host):
    program = host.python("import os, dnssdd; print(os.getuid(), os.getgroups())", uid=1234)
    program.wait_line(r"^1234 \[\]$")


def test_nothing_outlives_a_killed_test_run():
    require_namespaces()
    source = (
        "from tests.lab.harness import Lab; host = Lab().host('alpha');"
        "print(host.start('sleep', 60).pid, flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, "-c", source], cwd=Path(__file__).parents[2], **pipes
    ) as run:
        namespace = Path(f"/proc/{int(run.stdout.readline())}/ns/net")
        assert namespace.exists()
        run.kill()
    wait_until(lambda: not namespace.exists())
