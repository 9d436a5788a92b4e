"""Fixtures for all tests, and the rule that CI skips nothing."""

import os

import pytest

from tests.lab.harness import Lab


@pytest.fixture
def lab():
    """A lab without hosts. What its processes printed is shown if the test fails."""
    with Lab() as lab:
        yield lab
        print(lab.transcript())


@pytest.fixture
def host(lab):
    """One host whose eth0 leads to nobody else, until the test adds more hosts."""
    return lab.host("alpha")


def fail_if_skipped(report):
    if os.environ.get("CI") == "true" and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"{report.longrepr[2]} (with CI=true, a skip is a failure)"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return fail_if_skipped((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return fail_if_skipped((yield))
