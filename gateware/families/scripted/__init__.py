"""What the `gclk` and `rowpulse` families share: between frames, their scan rests for a script."""
