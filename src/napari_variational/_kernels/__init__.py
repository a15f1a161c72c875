"""Compiled loops over pixels, and the threads that run them."""
