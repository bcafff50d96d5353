"""Route origin validation (RFC 6811), by the RPKI module of FRR."""
