"""Sending probes, and watching the packets on every link."""
