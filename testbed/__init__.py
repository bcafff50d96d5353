"""Replay BGP attacks on real FRR routers and measure them."""

__version__ = "0.1.0"
