"""BNTE-BG (Information 2021, 12, 110): bargain for service, then hold the neighbour to it."""
