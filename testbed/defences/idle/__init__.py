"""A gate that does nothing, to tell the cost of a gate from that of a defence."""
