"""Roles and the Only-To-Customer attribute (RFC 9234), as FRR has them."""
