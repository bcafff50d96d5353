"""ASNs, prefixes, relationships, routes, and BGP's messages to and from bytes."""
