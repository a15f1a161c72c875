"""Rules that choose weights. They see a model only as "solve at these weights"."""
