"""AS_PATH verification by provider authorisations (draft-ietf-sidrops-aspa-verification)."""
