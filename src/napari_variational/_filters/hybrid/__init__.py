"""The default filter: Wiener shrinkage in sliding cosine transforms, and non-local means."""
