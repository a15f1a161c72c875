"""The base of models that start from total variation, and win back detail that it removed."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from .._noise.description import Noise
from .base import Model, given_weights
from .total_variation import TV


@dataclass(frozen=True)
class AfterTV(Model):
    """The first weight is a multiple of TV's best, and the second a multiple of the noise's σ."""

    _solvers: ClassVar = TV._solvers

    def _stand_in(self) -> Model:
        return TV(given_weights(self).get("weight"))

    @abstractmethod
    def _multiples(self, noise: Noise) -> tuple[float, float]: ...

    def _adopt(self, found: Model, noise: Noise) -> dict[str, float]:
        first, second = self._multiples(noise)
        return {"weight": first * found._given(), "second_weight": second * noise.sigma}
