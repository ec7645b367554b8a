"""From a request for a scan line to its pixels, in the order that the panels want them."""
