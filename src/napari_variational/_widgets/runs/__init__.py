"""A run from its inputs to its layers, and the live preview."""
