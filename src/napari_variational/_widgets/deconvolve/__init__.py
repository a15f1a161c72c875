"""The "Deconvolve" widget. `optics` and `psfs` need no window."""
