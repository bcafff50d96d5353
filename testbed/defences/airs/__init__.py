"""AIRS: ASes rate each other by the routes that they have announced, and select by reputation."""
