"""A gate stands between the wire and an AS's router. Its logic is here; its I/O is in the lab."""
