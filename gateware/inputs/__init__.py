"""Inputs: everything that writes to the frame store, and the registers that a host can reach.

ethernet/ -+-> Receiver (receiver.py) -------+-> FrameSource (frame_source.py) -> frame store
serial/ ---+      +-> register_file.py       |
video.py --+                                 |
spi.py ----+                                 |
PatternGenerator (patterns.py, labels.py) ---+
"""
