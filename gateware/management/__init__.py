"""The management of a universal card: it obeys its owner's orders, and loads configurations.

    interface.py   Its ports to the link, the flash and the probe. Read this first.
    management.py  Joins the rest.

At power-up, in this order:

    identity.py    Reads the key, makes the MAC address, and protects the golden image.
    nonce.py       Counts the power-up in the flash. Later it counts orders.
    loader.py      Loads a saved image. Later it runs new ones on trial. scanner.py checks them.

From then on:

    orders.py      Checks each order in mailbox.py against rules.py, obeys it, and answers.
    facts.py       What an answer says of the card.

Those take turns at siphash.py, flash.py and staging.py, through the ports of sharing.py.
probe.py is the probe of `rxcard identify`, which the orders steer.
"""
