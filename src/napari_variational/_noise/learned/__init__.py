"""The two networks that read the variance of the noise, and the statistics that they see."""
