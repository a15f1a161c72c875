"""Every published figure. Run ``make benchmark``, or ``python -m benchmarks --help``."""
