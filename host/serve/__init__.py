"""`rxcard serve`: a simulated card that real senders can feed, and a web page that shows its wall.

    sender -> listener -> sorting -> inbox -> links -> simulated card -> chip models
              UDP, serial                     cables      ^                  |
                                                          | settings         | picture
                                              browser <-> web <-> card <-----+

The simulation is slower than a real card. So `sorting` tells pixels from requests and strays, and
`inbox` keeps only the latest whole frame. The listener and the web server have threads of their
own, and the main thread calls `LiveCard.step`. `universal` follows a card whose wall can change.
"""
