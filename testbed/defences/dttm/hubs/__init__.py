"""Alliances, their rings of hubs, and what happens when a hub fails."""
