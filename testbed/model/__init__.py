"""Settled routes and outcomes by computation, for graphs too large to build."""
