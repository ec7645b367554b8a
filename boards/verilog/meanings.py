"""What each exported module, port and field means, in the words of the file's header.

A port goes by its path, such as "write.payload.x". The handshake of a stream goes by the stream's
name alone, and a field inside a port by the port's path and its own name.
"""

import re
from collections.abc import Mapping

_SLOT = {
    "": "One bit time.",
    ".le": "The level of LE.",
    ".data": "The lanes carry their next bit. Otherwise they are low.",
    ".clocked": "The slot has a sampling edge.",
    ".both_edges": "That edge may be a falling one.",
    ".may_wait": "Idle clocks before this slot do no harm.",
}
_RGMII = {
    ".0": "At the rising edge.",
    ".1": "At the falling edge after it.",
    ".#.data": "The four data pins.",
    ".#.control": "The control pin.",
}
_TAG = {
    ".tag": "Passes through untouched, beside its pixel.",
    ".tag.last": "In the card, the pixel ends its line.",
    ".tag.dark": "In the card, its output leads to no LED.",
    ".tag.style": "In the card, which of the panels' color settings it has.",
}


def _under(path: str, meanings: Mapping[str, str]) -> dict[str, str]:
    return {path + key: meaning for key, meaning in meanings.items()}


def _colors(path: str) -> dict[str, str]:
    return {f"{path}.{n}": color for n, color in enumerate(["Red.", "Green.", "Blue.", "White."])}


_CLOCKS = {
    "clock.sync": "The core's clock. All times are counted in it, so keep to its rate.",
    "clock.memory": "The SDRAM controller's clock.",
    "clock.rgmii": "The PHY's receive clock, 25 MHz at 100 Mbit/s. It also times rgmii_tx.",
    "clock.video": "The pixel clock, at this rate or below. It may stop.",
    "clock.spi": "SCK, in mode 0, at this rate or below. It need only run while bits are sent.",
    "reset.sync": "Synchronous reset.",
    "reset.memory": "Synchronous reset. Raise it together with core_rst.",
    "reset.rgmii": "Synchronous reset. Raise it together with core_rst.",
    "reset.video": "Reset. Drive it from a register, or tie it low. It may be raised alone.",
    "reset.spi": "Reset. Tie it low: the link recovers at each pause.",
}
_PANEL = {
    "pins.clk": "The panels' shift clock, CLK or DCLK. Each panel pin comes from a register.",
    "pins.lat": "The panels' LAT, or LE.",
    "pins.oe": "The panels' OE, which PWM chips take as ROW or as a gray clock.",
    **{f"pins.{pin}": f"The panels' row pin {pin.upper()}." for pin in "abcde"},
    "detect": "Strobe: start open-circuit detection, if the wall file has [detect].",
    "detecting": "High while detection runs.",
    "underrun": "Strobe: a pixel came too late.",
    "frame_start": "Strobe: the driver asks for the first line of a frame.",
}
_CARD = {
    "button": "High while pressed. A short press shows the next test pattern, and a long one "
    "starts detection.",
    "heartbeat": "For an LED. It blinks about once a second, and faster if the SDRAM is faulty.",
    "shown": "Strobe: a new frame has gone on show.",
    "dropped": "Strobe: a frame from a link was replaced by a newer one before it was shown.",
    "write": "Frames from your design: pixels in any order, and then SHOW. The first frame takes "
    "the place of the start picture. On a card with no input, draw every pixel of each frame.",
    "write.payload.color": "The pixel's levels, before gamma.",
    **_colors("write.payload.color"),
    "write.payload.x": "Its column, from the left. A pixel outside the wall is ignored.",
    "write.payload.y": "Its row, from the top.",
    "write.payload.action": "0, PIXEL: set a pixel. 1, SHOW: the frame is whole, so show it. "
    "2, DISCARD: forget what was drawn since the last SHOW.",
    "serial.rx": "The serial input: 8 data bits, no parity, 1 stop bit, idle high.",
    "serial.tx": "Its replies.",
    "rgmii.rx": "One cycle of the PHY's receive pins, from DDR cells of yours.",
    "rgmii.tx": "One cycle of its transmit pins, to DDR cells of yours.",
    **_under("rgmii.rx", _RGMII),
    **_under("rgmii.tx", _RGMII),
    "video.de": "Data enable: marks a line's pixels.",
    "video.hsync": "The horizontal sync, of either polarity.",
    "video.vsync": "The vertical sync, of either polarity.",
    "video.color": "The pixel's levels, before gamma.",
    **{f"video.color.{color}": f"{color.title()}." for color in ("red", "green", "blue")},
    "spi.cs_n": "The select, active low. A frame may span several, and ends where one does.",
    "spi.copi": "The canvas's bytes, row by row, with the highest bit of each first.",
    "sdram.command": "RAS in bit 0, CAS in bit 1 and WE in bit 2. Invert them for the SDRAM's "
    "pins. Hold CKE high, and CS# and DQM low. Give every SDRAM pin one register in its pad.",
    "sdram.ba": "The bank address.",
    "sdram.a": "The row or column address.",
    "sdram.dq_o": "Data to write.",
    "sdram.dq_oe": "Drive the data pins with sdram_dq_o.",
    "sdram.dq_i": "What the data pins carry.",
    "phase_step": "Each pulse asks that the SDRAM's clock pin be delayed by a step of its PLL. "
    "It may be ignored.",
    "flash.cs_n": "The select of the SPI flash that keeps the key and the saved wall, active low.",
    "flash.clk": "Its clock, in mode 0, at a quarter of the core's.",
    "flash.copi": "Data to the flash.",
    "flash.cipo": "Data from it, taken at the edge that lowers flash_clk. Do not register it.",
}
_DRIVER = {
    "request": "Asks for a pixel's color, in the order in which the panels shift their pixels. "
    "A BCM chip asks for each pixel many times in a frame.",
    "request.payload.x": "Its column, from the left.",
    "request.payload.y": "Its row, from the top.",
    "request.payload.frame": "Counts frames from 0, and wraps around.",
    "request.payload.first": "The first request of a frame. A picture that changes only here "
    "never tears.",
    "color": "The answer to each request, in order: in the same cycle, or up to 2 cycles later.",
    "color.payload": "The pixel's levels, before gamma.",
    **_colors("color.payload"),
}
_ENCODER = {
    "i": "The instructions to send. The next is taken as the last slot of one leaves.",
    "i.payload": "An index into the table below. Any other number is dropped.",
    "o": "The instruction's slots, for the dual-edge shifter.",
    **_under("o.payload", _SLOT),
}
_SHIFTER = {
    "slots": "What each bit time carries, as the LE-width encoder gives it.",
    **_under("slots.payload", _SLOT),
    "words": "The data. The next words are taken when a slot needs a bit and the last are spent.",
    "words.payload": "A word for each lane, sent from its highest bit down.",
    "words.payload.#": "Lane {number}.",
    "clk": "The chips' clock. This is an output: the module's own clock is core_clk.",
    "le": "The chips' LE.",
    "lanes": "The data pins, with lane 0 in bit 0.",
    "clock_period": "Strobe: a period of the chips' clock begins.",
    "underrun": "Strobe: a word is late in the middle of an instruction, so the clock waits.",
}
_ROWS = {
    "tick": "Strobe, once in each period of the chips' clock. The outputs change only on it.",
    "run": "Start cycles. When it falls, the cycle under way is finished.",
    "hold": "Stretch the blanking that is under way.",
    "row": "The ROW pulse: wide on a cycle's first line, and narrow on the others.",
    "line": "The scan line to select.",
    "blank": "The line is changing, or no cycle is under way.",
    "cycle_start": "Strobe: the blanking before a wide pulse has just begun.",
    "running": "A cycle is under way.",
}
_GAMMA = {
    "i": "Pixels to look up, one a cycle.",
    "i.payload": "A pixel.",
    "i.payload.color": "Its levels.",
    **_colors("i.payload.color"),
    **_under("i.payload", _TAG),
    "o": "The same pixels, a cycle later.",
    "o.payload": "A pixel.",
    "o.payload.color": "Its words from the tables.",
    **_colors("o.payload.color"),
    **_under("o.payload", _TAG),
    "update": "Changes to the tables. It has no ready, and takes one in every cycle.",
    "update.payload": "One entry.",
    "update.payload.word": "Its new value.",
    "update.payload.level": "The level that it is for.",
    "update.payload.channel": "The table: 0 red, 1 green, 2 blue, 3 white.",
}
_SEQUENCER = {
    "tick": "Strobe that the steps' times are counted in.",
    "request": "Strobe: start a run. It is ignored during one.",
    "busy": "A run is due or under way. Pause the display, and then raise paused.",
    "paused": "The display has stopped, so the run may begin.",
    "writes": "What each write step asks for. Take it only when it has reached the chips.",
    "writes.payload": "An index into the table below.",
    "line": "The scan line to select during a run.",
    "pulse": "The detection pulse.",
    "detected": "A run has reached its end at least once, so open LEDs may be masked.",
}

SUBJECTS = {
    "card": ("The receiving card", _PANEL | _CARD),
    "panel_driver": ("The panel driver, which has no frame store,", _PANEL | _DRIVER),
    "le_width_encoder": ("The LE-width encoder", _ENCODER),
    "dual_edge_shifter": ("The dual-edge shifter", _SHIFTER),
    "row_generator": ("The ROW generator", _ROWS),
    "gamma_lut": ("The gamma LUT", _GAMMA),
    "open_circuit_sequencer": ("The open-circuit detection sequencer", _SEQUENCER),
}
"""The title of each thing that can be exported, and the meanings of its ports."""


def meaning(subject: str, path: tuple[str, ...]) -> str:
    """Raises KeyError for a port or a field that nobody has described."""
    meanings, key = _CLOCKS | SUBJECTS[subject][1], ".".join(path)
    if key in meanings:
        return meanings[key]
    if path[-1] == "valid":
        return meanings[".".join(path[:-1])]
    if path[-1] == "ready":
        return "The stream's receiver can take a transfer."
    if pin := re.fullmatch(r"pins\.(\w+)_([rgb]\d)", key):
        return f"Data pin {pin[2].upper()} of connector {pin[1].upper()}."
    return meanings[re.sub(r"\.\d+", ".#", key)].format(number=path[-1])
