import pytest


@pytest.fixture
def inside(host):
    """The host, with the test itself on its network."""
    with host.network_entered():
        yield host
