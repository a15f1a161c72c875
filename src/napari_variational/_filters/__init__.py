"""The default's filters: `hybrid` for one frame, and `across` for frames that help each other."""
