"""Small S-PWM walls, and what they should show, worked out apart from the plan."""

import numpy as np

from support.walls import plan_of


def spwm_wall(chip="DP3252", width=32, scan=4, panel="", timing="", more="", board="icebreaker"):
    """Few groups and a high frame rate keep the simulation short."""
    timing = timing or "frame_rate = 480\nrefresh = 1920\ngray_bits = 10"
    return plan_of(f"""
        board = "{board}"
        {more}
        [panel]
        chip = "{chip}"
        width = {width}
        height = {2 * scan}
        scan = {scan}
        {panel}
        [timing]
        {timing}
    """)


def gray_words(picture, levels):
    return np.floor((picture / 255) ** 2.2 * (levels - 1) + 0.5)


def held(result, address):
    """The values that a register has, over all chips."""
    return {int(v) for chips in result.observation.registers.values() for v in chips[address]}


def full_scale(result):
    """From the registers in the chips, by the datasheet's formula."""
    (groups,), (width,) = held(result, 0x03), held(result, 0x04)
    return 4 * (width + 1) * (groups + 1) - 1
