"""Loop verification."""
