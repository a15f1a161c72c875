"""What the noise is: its description, its estimation, and how to make it Gaussian."""
