from importlib import import_module

import pytest

from rxcard.sim.models.catalog import MODULES, observe
from support.spwm_driver import Driver


@pytest.mark.parametrize("chip", MODULES)
def test_each_chip_has_a_model(chip):
    assert callable(import_module(f"rxcard.sim.models.{MODULES[chip]}").observe)


def test_an_unknown_chip_is_refused_with_the_known_ones():
    driver = Driver("DP9999")
    with pytest.raises(ValueError, match=r"DP9999.*DP3252"):
        observe(driver.trace(), driver.hardware())
