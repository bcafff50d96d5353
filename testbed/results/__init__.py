"""What a run records and measures, and the folders that hold runs and sweeps."""
