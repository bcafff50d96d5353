"""Running gates: a few worker processes hold the sockets of all gated ASes."""
