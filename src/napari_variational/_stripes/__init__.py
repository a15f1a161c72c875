"""Stripes at any angle, and the offsets of a sensor's rows and columns."""
