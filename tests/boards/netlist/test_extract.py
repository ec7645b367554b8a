"""What is refused before a netlist is made."""

import json
from dataclasses import replace
from fractions import Fraction

import pytest

from rxcard.boards.build import build_card
from rxcard.boards.catalog import find_board
from rxcard.boards.netlist.extract import extract_netlist
from rxcard.config.errors import InputError, ToolError
from support.boards.toy_card import ToyCard

ICE40, ECP5 = find_board("icebreaker"), find_board("colorlight-5a-75b-v8.0")


def built(folder, board, tools):
    tools.rates_hz = (float(board.clock.rate),)
    return build_card(ToyCard(), Fraction(board.clock.rate), board, folder)


def test_a_card_with_sdram_is_sent_to_the_other_simulator(tools, tmp_path):
    report = built(tmp_path, ECP5, tools)
    with pytest.raises(InputError, match=r"uses SDRAM.*rxcard sim"):
        extract_netlist(replace(report, clocks={"memory": report.clocks["core"]}), ECP5)


def test_another_builds_bitstream_is_not_simulated(tools, tmp_path):
    report = built(tmp_path, ICE40, tools)
    report.bitstream.write_bytes(b"another")
    with pytest.raises(InputError, match="has changed since this build"):
        extract_netlist(report, ICE40)


def test_a_missing_icestorm_gets_an_install_hint(tools, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ToolError, match="apt install fpga-icestorm"):
        extract_netlist(built(tmp_path, ICE40, tools), ICE40)


def test_a_netlist_that_cannot_be_read_or_modelled_is_named(tools, tmp_path):
    report = built(tmp_path, ECP5, tools)
    with pytest.raises(ToolError, match="missing or damaged"):
        extract_netlist(report, ECP5)
    cells = {"adder": {"type": "ALU54B", "parameters": {}, "connections": {}}}
    netlist = {"modules": {"card": {"ports": {}, "cells": cells}}}
    (tmp_path / "card.json").write_text(json.dumps(netlist))
    with pytest.raises(ToolError, match="no model of its ALU54B cells"):
        extract_netlist(report, ECP5)
