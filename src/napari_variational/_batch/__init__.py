"""Denoises files into files, for the command, `denoise_files` and the batch widget."""
