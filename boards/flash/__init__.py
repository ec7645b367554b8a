"""Loading, backing up, writing and restoring a board through openFPGALoader. Start at `jobs`."""
