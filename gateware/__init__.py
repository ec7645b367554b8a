"""Amaranth components, from the five blocks up to the whole card.

card.py          `Card`: inputs, a frame store and a display. card_base.py joins them.
                 universal_card.py is the one that takes any wall, with management/ and
                 changeover.py.
panel_driver.py  `PanelDriver`: a display that asks another design for its pixels.
display.py       The color pipeline of color/, and one of the drivers of driver/.
inputs/video.py  `VideoInput`: parallel video in a clock of its own, as frames for a card.
blocks/          The five blocks, which the drivers are built from.
design.py        A user's design around any of those, as the simulator and the boards take it.
"""

from rxcard.gateware import blocks
from rxcard.gateware.card import Card
from rxcard.gateware.inputs.video import VideoInput
from rxcard.gateware.panel_driver import PanelDriver

__all__ = ["Card", "PanelDriver", "VideoInput", "blocks"]
