from typing import Annotated, Literal

import pytest
from pydantic import ValidationError

from rxcard.config.section import Section, choice, quote


class Timing(Section):
    gray_bits: int = 12
    edge: Annotated[Literal["single", "dual-edge"], choice("single", "dual-edge")] = "single"


@pytest.mark.parametrize("key", ["gray_bits", "Gray-Bits", " GRAY BITS ", "grayBits"])
def test_keys_are_taken_however_spelt(key):
    assert Timing.model_validate({key: 8}).gray_bits == 8


def test_choices_are_taken_however_spelt():
    assert Timing(edge=" Dual_Edge").edge == "dual-edge"


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"grey_bits": 8}, 'unknown key. Did you mean "gray_bits"'),
        ({"zzz": 8}, "Choose from: gray_bits, edge"),
        ({"gray_bits": 8, "Gray-bits": 9}, "given twice"),
        ({"gray_bits": True}, "whole number, not true"),
        ({"edge": "singel"}, 'Did you mean "single"'),
        ({"edge": ["single"]}, "a list is not a choice"),
    ],
)
def test_refusals(table, message):
    with pytest.raises(ValidationError, match=message):
        Timing.model_validate(table)


def test_quoted_text_is_short_and_cannot_steer_a_terminal():
    assert quote("\x1b[2J" + "a" * 500) == '"?[2J' + "a" * 56 + '..."'
