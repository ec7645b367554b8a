import pytest

from support.benches.ethernet import COMMON_PLAN, common_bench
from support.benches.universal_link import universal_link


@pytest.fixture(params=["fixed", "universal"])
def card(request):
    """Each test of the common card holds for both kinds of link."""
    return common_bench() if request.param == "fixed" else universal_link().like_fixed(COMMON_PLAN)


@pytest.fixture
def link():
    return universal_link()
