"""What a universal card and its host agree on.

boot.py           What an ECP5 looks for in its flash at power-up.
boot_count.py     The count of power-ups that a card keeps in its flash.
configuration.py  All the parameters of a card, from its plan.
image.py          A configuration as it is sent, and saved in flash.
pins.py           The levels of its pins, and how it puts the panels out.
management.py     The messages that discover, configure and update a card, and its key.
sources.py        The wall file and the files that it names, as an image carries them.
"""
