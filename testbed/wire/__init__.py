"""BGP messages to and from bytes. Nothing here does I/O."""
