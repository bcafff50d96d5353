"""Defences: logic without I/O. Each has a folder, and a line in the registry."""
