"""Controls, plots and background work, which know nothing of layers."""
