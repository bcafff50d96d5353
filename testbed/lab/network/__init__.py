"""Mininet hosts, the links between them, and their kernels' routes."""
