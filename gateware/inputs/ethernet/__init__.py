"""The Ethernet link, from RGMII to the frame store."""
