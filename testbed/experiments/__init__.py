"""One run, warm runs, sweeps, comparisons, and the papers' experiments."""
