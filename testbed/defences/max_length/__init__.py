"""The customary filter on prefixes that are too specific (RFC 7454, section 6.1.3)."""
