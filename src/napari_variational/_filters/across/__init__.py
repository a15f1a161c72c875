"""Denoising along time and channels: local PCA of blocks that follow the specimen."""
