"""Iterations that minimise an energy, and the one driver that runs and stops them."""
