"""The manual gives each rule the basis that the models give it."""

import re

import pytest

from rxcard.sim.models import rules
from rxcard.sim.models.catalog import MODELS
from support.manual import section

PAGES = {
    "rows": rules.ROWS,
    "spwm": rules.SPWM,
    "stored": rules.GATED,
    "latched": rules.BCM,
    "my9366": rules.MY9366,
    "tm512ac": rules.TM512AC,
    "sdram": rules.SDRAM,
    "flash": rules.FLASH,
}

TITLES = {
    "rows": "Row drivers",
    "spwm": "S-PWM chips",
    "stored": "Gated chips",
    "latched": "BCM chips",
    "configured": "The FM6126A group",
    "my9366": "MY9366",
    "tm512ac": "TM512AC",
    "sdram": "SDRAM",
    "flash": "SPI flash",
}


def documented(page):
    """The rules in a model's tables. A basis reads "guess", or "guess; CHIP, CHIP: capture"."""
    text, found = section("models.md", TITLES[page]), {}
    for table in re.findall(r"^\| Rule \|.* Basis \|\n.*\n((?:\|.*\n)+)", text, re.MULTILINE):
        for row in table.splitlines():
            first, *_, last = row.strip("| ").split(" | ")
            names = re.findall("`(.+?)`", first)
            if steps := re.fullmatch(r"`(.+-)(\d)` to `-(\d)`", first):
                names = [f"{steps[1]}{n}" for n in range(int(steps[2]), int(steps[3]) + 1)]
            if split := re.fullmatch(r"(\w+); (.+): (\w+)", last):
                last = (split[1], dict.fromkeys(split[2].split(", "), split[3]))
            found |= dict.fromkeys(names, last)
    return found


def modelled(table):
    """A table of rules in the same form, with the bases that its model's parts override."""
    found = dict(table)
    for chip, model in MODELS.items():
        for rule, basis in model.parts[chip].bases.items() if model.rules is table else ():
            if isinstance(found[rule], str):
                found[rule] = (table[rule], {})
            found[rule][1][chip] = basis
    return found


@pytest.mark.parametrize("page", PAGES)
def test_a_page_lists_its_models_rules(page):
    assert documented(page) == modelled(PAGES[page])


def test_the_fm6126a_page_agrees_with_the_bcm_model():
    listed = documented("configured")
    assert listed and listed.items() <= rules.BCM.items()
