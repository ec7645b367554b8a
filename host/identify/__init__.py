"""`rxcard identify`: finds out what a panel is, by lighting it and asking the user what shows.

The board runs the probe, which plays any pin pattern that it is sent. Each question comes with a
trial: a dim picture for one guess at the panel. `interview` takes these steps in order:

    Finds                The user says             Code
    size                 the width and height      interview
    chip's protocol      how many rows are lit     electronics
    row driver, scan     how many rows are lit     electronics, rows
    color order          what color shows          canvas
    wiring               where a dot is            wiring, canvas

A trial reaches the panel like this:

    trials, signals -> program (the probe's words) -> panels (a real one, or the chip models)
                                                   -> network (one on a universal card)
"""
