"""Where earlier programs look for `testbed.findings`."""

from testbed.findings import Cell, Finding, Plot

__all__ = ["Cell", "Finding", "Plot"]
