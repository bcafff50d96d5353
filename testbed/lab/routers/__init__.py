"""FRR: its configuration, its daemons, and the RPKI cache that it asks."""
