"""Works out what a capture of a panel's pins shows, with or without a wall file."""
