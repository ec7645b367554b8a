"""The walls that faults are tried on, and what docs/faults.md promises of each."""

from dataclasses import dataclass, replace

from support.walls import plan_of

SERIAL = '[input.serial]\nbaud = 3000000\npause = "2 ms"'
ETHERNET = '[input.ethernet]\naddress = "192.0.2.50"'
_STORED = "frame_rate = 960\nrefresh = 1920\ngray_bits = 8\n"
_LATCHED = "frame_rate = 960\nrefresh = 1920\ngray_bits = 6\n"
_DUAL, _ALWAYS = 'edge = "dual"\n', 'mode_command = "always"\n'


@dataclass(frozen=True)
class Card:
    chip: str
    timing: str
    frames: int
    """The most that chips which have lost their contents take to show the picture again."""
    panel: str = "width = 16\nheight = 6\nscan = 3"
    link: str = SERIAL
    board: str = "icebreaker"
    more: str = ""
    may_need: str | None = None
    """What it takes once the chips have changed edge mode: "reset" or "power", off and on."""

    def plan(self):
        return plan_of(f"""
            board = "{self.board}"
            [panel]
            chip = "{self.chip}"
            {self.panel}
            [timing]
            {self.timing}
            [picture]
            patterns = ["test"]
            {self.more}
            [detect]
            step = "1 ms"
            {self.link}
        """)


_SPWM = Card("DP3252", _STORED, 17, may_need="reset")
_DP3246B = Card("DP3246B", _LATCHED, 3, may_need="power")
_SMALL = "width = 16\nheight = 4\nscan = 2"
_MY9366 = Card("MY9366", "frame_rate = 480\nrefresh = 7680\ngray_bits = 12", 3, _SMALL)

CARDS = {
    "spwm": _SPWM,
    "spwm dual": replace(_SPWM, timing=_STORED + _DUAL),
    "spwm dual always": replace(_SPWM, timing=_STORED + _DUAL + _ALWAYS, may_need=None),
    "plain": Card("plain", _LATCHED, 3, _SPWM.panel + '\nrow_driver = "token"'),
    "DP3246B": _DP3246B,
    "DP3246B dual": replace(_DP3246B, timing=_LATCHED + _DUAL, may_need="reset"),
    "DP3246B dual always": replace(_DP3246B, timing=_LATCHED + _DUAL + _ALWAYS, may_need=None),
    "my9366": _MY9366,
    "my9366 token": replace(_MY9366, panel=_SMALL + '\nrow_driver = "token"'),
    "dmx": Card("TM512AC", "", 3, "width = 4\nheight = 2"),
    "gclk": Card("ICN2053", _STORED, 3, _SMALL),
    "rowpulse": Card("FM6373", _STORED, 31, _SMALL),
    "no input": replace(_SPWM, link=""),
    "Ethernet": replace(_SPWM, link=ETHERNET, board="colorlight-5a-75b-v8.0"),
}
