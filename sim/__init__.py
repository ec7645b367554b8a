"""Simulates a card, and works out the light that its pins would give.

    `card` on one of the `engines` --.
                                      +-> `trace` -> `judge` -> light, broken rules -> `views`
    an analyser's file, `captures` --'

`judge` runs the chip `models`, and places their LEDs on the wall with `hookup`. `decode` tells what
a capture shows when no wall is known. `ethernet` makes and replays a card's traffic.

`expected` works out the light that a picture should give, and `comparison` holds a result to it.
`events` reads the pins as commands and rows, by a chip's entry in `dialects`, for the `timeline`.
"""
