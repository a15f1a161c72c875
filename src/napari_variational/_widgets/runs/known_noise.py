"""Noise that the user knows: a σ, a camera's gain and offset, or an earlier estimate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from napari.layers import Image

from ... import _checks
from ..._noise.description import Noise
from ..._run import sampling
from ..._run.layout import Source
from ..spelling import typed_number
from . import typed

LABELS = {"sigma": "Known σ", "gain": "Camera gain", "offset": "Camera offset"}


@dataclass(frozen=True)
class KnownNoise:
    """With a gain, the variance is ``gain × (intensity - offset) + sigma²``."""

    sigma: float = 0.0
    gain: float = 0.0
    offset: float = 0.0
    measured: tuple[Noise, ...] = ()

    @classmethod
    def of(cls, layer: Image) -> KnownNoise | None:
        said = typed.typed_for(layer)
        if said.measured:
            return cls(measured=said.measured)
        numbers = {
            name: _checks.number(LABELS[name], typed_number(LABELS[name], text), least)
            for name, least in (("sigma", 0), ("gain", 0), ("offset", -np.inf))
            if (text := said.noise.get(name, "").strip())
        }
        if "offset" in numbers and not numbers.get("gain"):
            raise ValueError("Camera offset needs a gain above 0. Type one, or clear the offset.")
        return cls(**numbers, measured=()) if numbers.get("sigma") or numbers.get("gain") else None

    def noises(self, source: Source, kind: str) -> tuple[Noise, ...]:
        """One for each channel. With a gain it samples the image, for the RMS noise."""
        channels = range(source.layout.size("C"))
        if self.measured:
            return self.measured if self.measured[1:] else self.measured * len(channels)
        if not self.gain:
            return tuple(
                Noise(kind if kind == "rician" else "gaussian", self.sigma) for _ in channels
            )
        return tuple(self._shot_noise(_mean(source, channel)) for channel in channels)

    def _shot_noise(self, mean: float) -> Noise:
        at_zero = self.sigma**2 - self.gain * self.offset
        variance = self.gain * mean + at_zero
        if not variance > 0:
            raise ValueError(
                f"Camera offset is {self.offset:g}, but the image's mean is only {mean:.4g}. "
                "Type the value of a pixel that gets no light."
            )
        return Noise("poisson-gaussian", variance**0.5, gain=self.gain, offset=at_zero)

    def __str__(self) -> str:
        if self.measured:
            return str(self.measured[0]) + (", and so on" if self.measured[1:] else "")
        camera = f"gain {self.gain:g}, offset {self.offset:g}, read noise " if self.gain else ""
        return f"{camera}σ {self.sigma:g}"


def _mean(source: Source, channel: int) -> float:
    boxes = (box for box, _ in sampling.spread_boxes(source.layout, channel))
    means = [frame.values().mean(dtype=float) for frame in filter(None, map(source.frame, boxes))]
    return float(np.mean(means or 0))


def adopt(layer: Image, noises: Sequence[Noise]) -> None:
    """Take these for the noise of the layer's channels. With none, it is unknown again."""
    said, summary = typed.typed_for(layer), {}
    if noises and noises[0].gain:
        summary = {"gain": noises[0].gain, "offset": -noises[0].offset / noises[0].gain}
    elif noises:
        summary = {"sigma": noises[0].sigma}
    said.measured, said.noise = tuple(noises), {name: f"{n:.4g}" for name, n in summary.items()}
    typed.changed()
