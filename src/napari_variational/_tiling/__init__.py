"""Solves images that do not fit in memory as overlapping tiles."""
