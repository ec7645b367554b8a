"""Users' files, however they were saved: text, TOML, tables and pictures."""
