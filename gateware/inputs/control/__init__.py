"""The control protocol: a messenger for each link, and the settings that they share."""
