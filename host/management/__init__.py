"""The host's side of the management protocol, by which universal cards are found and changed.

network.py      Datagrams to any address or out of any interface, and the route to one card.
client.py       One order at a time, until the card has answered it.
finding.py      Which cards there are, and which of them is meant.
flash.py        A card's flash, written so that a power cut leaves the old or the new.
configuring.py  Giving a card a wall, on trial and then for good; saving it; reading it back.
updating.py     New gateware, and the saved wall planned again for it.
watching.py     Following a wall file as it is edited.
"""
