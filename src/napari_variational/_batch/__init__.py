"""Denoises files into files, for the command and for the batch widget."""
