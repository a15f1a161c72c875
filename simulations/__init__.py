"""Simulated images with their truth, which the tests and the benchmarks share.

They are apart from the simulator in `training`, so the networks have not learned from them.
"""
