"""The evidence on a route: signing, verifying, revoking and forging it."""
