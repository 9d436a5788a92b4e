import pytest

from tests.lab.wide_area.office import Office


@pytest.fixture
def office(lab):
    return Office(lab)
