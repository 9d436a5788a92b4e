"""Runs the client on a lab host, with a Python application or a name server on another."""

import sys
from pathlib import Path

import pytest

from tests.lab.harness import Lab
from tests.lab.namespaces import require
from tests.lab.peers import start_dnssdd
from tests.lab.processes import wait_until
from tests.lab.wide_area.office import Office

HERE = Path(__file__).parent


@pytest.fixture(autouse=True)
def _node():
    require("node", "nodejs")


@pytest.mark.parametrize("script", sorted(path.name for path in HERE.glob("*.test.js")))
def test_node(script):
    with Lab() as lab:
        alpha, beta = lab.host("alpha"), lab.host("beta")
        start_dnssdd(beta)
        beta.start(sys.executable, "-u", HERE / "mirror.py").wait_line("ready")
        node = alpha.start(
            "node", "--expose-gc", "--test-reporter=spec", HERE / script, env={"DNSSD_LAB": "1"}
        )
        try:
            assert node.wait(timeout=150) == 0
        finally:
            print(node.output, lab.transcript(), sep="\n")


IN_A_ZONE = """
import { connect } from "dnssd-client";
const dnssd = await connect();
await dnssd.register("Wiki", "http", 80, { domain: "office.example" });
for await (const event of dnssd.browse("http", { domain: "office.example", notices: true })) {
  console.log(JSON.stringify({ event: event.kind, name: event.service?.name }));
}
"""


def test_a_service_outlasts_a_restart_while_its_name_server_is_down():
    with Lab() as lab:
        office = Office(lab)
        host = office.running_member("alpha")
        node = host.start("node", "--input-type=module", "--eval", IN_A_ZONE, cwd=HERE)
        node.wait_event("added", name="Wiki")
        host.daemon.stop()
        office.stop()
        start_dnssdd(host)
        node.wait_event("outage")
        office.start()
        node.wait_event("recovered", timeout=60)
        wait_until(lambda: any(" SRV " in record for record in office.added()))
        assert node.running
