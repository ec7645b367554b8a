import pytest

from support.ethernet import common_bench


@pytest.fixture
def card():
    return common_bench()
