"""BGP messages from bytes. Nothing here does I/O."""
