"""Color: from the 8-bit pixels of the frame store to the gray words that the chips are sent.

pipeline.py     Joins the gamma LUT and the stages that a wall needs. Read this first.
stages.py       Gain and brightness, white extraction, dithering, and a chip's own curve.
power_limit.py  Measures each frame, and dims it to what the supply can give.
universal.py    The pipeline of a universal card, which has every stage.
walk_test.py    Replaces the picture while someone looks for dead LEDs.
"""
