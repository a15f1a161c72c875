"""The noise of a camera, and of a receiver of complex signals."""


def exposed(rng, photons, read=1.5):
    """Shot and read noise in electrons, beside the clean image."""
    return rng.poisson(photons) + read * rng.normal(size=photons.shape), photons


def complex_noise(rng, shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)
