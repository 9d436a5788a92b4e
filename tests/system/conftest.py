"""`machine` is a newly booted Debian, with Avahi running and the package in /opt/dnssdd."""

import pytest

from tests.lab.harness import Lab
from tests.lab.namespaces import require_namespaces
from tests.system.images import build_wheels, debian, run
from tests.system.machine import USER, Machine

# The commands of docs/service.md, but for where the packages come from.
INSTALL_PACKAGE = """
/usr/bin/python3 -m venv /opt/dnssdd
/opt/dnssdd/bin/pip install --no-index --find-links /srv/wheels/deps '/srv/wheels/{}[avahi,metrics]'
"""


def pytest_collection_modifyitems(items):
    for item in items:
        if "layers" in item.fixturenames:  # The first may have to wait for debootstrap.
            item.add_marker(pytest.mark.timeout(1200))


@pytest.fixture(scope="session")
def layers(tmp_path_factory):
    require_namespaces()
    base, ours = debian(), tmp_path_factory.mktemp("layer")
    ours.chmod(0o755)
    wheel = build_wheels(ours / "srv/wheels", base)
    with Lab() as lab:
        builder = Machine(lab.host("builder", network=None), [ours, base])
        try:
            builder.shell(INSTALL_PACKAGE.format(wheel.name), timeout=300)
            run("cp", "-a", builder.path("/opt"), ours / "new-opt")
        finally:
            builder.power_off()
    (ours / "new-opt").rename(ours / "opt")
    return [ours, base]


@pytest.fixture
def machine(lab, layers):
    machine = Machine(lab.host("server"), layers)
    machine.run("useradd", "--uid", USER, "alice")
    yield machine
    machine.run("journalctl", "--unit=dnssdd*", "--unit=avahi*", check=False)
    machine.power_off()


@pytest.fixture
def service(machine):
    """The machine with the service installed, and without Avahi."""
    machine.run("systemctl", "disable", "--now", "avahi-daemon.socket", "avahi-daemon.service")
    machine.install()
    return machine
