"""The AS graph: readers, generators, and cutting a subgraph."""
