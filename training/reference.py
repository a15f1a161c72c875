"""Stores what torch makes of one small image with the packaged weights.

The tests hold the package's inference to these outputs, and need no torch for that.
"""

from pathlib import Path

import numpy as np
import torch

from napari_variational._noise.learned import features, network
from napari_variational._noise.learned.variances import survey_inputs

from .backend import Learner
from .draws import blur
from .losses import follow_inputs

PATH = Path(__file__).parents[1] / "tests" / "training" / "torch_outputs.npz"


def _case() -> dict[str, np.ndarray]:
    """An edge on a ramp, with uneven, correlated noise and a masked corner.

    ``spectrum`` (bands) and ``level`` (1, rows, columns of cells) are the variances that the second
    network is told to expect.
    """
    rng, (y, x) = np.random.default_rng(0), np.indices((56, 72))
    noise = blur(rng.normal(size=x.shape), 0.5) * (1 + x / 36)
    planes = (x / 20 + 4 * (y > x / 2) + noise).astype(np.float32)[None]
    return {
        "planes": planes,
        "valid": (x + y > 20)[None],
        "spectrum": rng.lognormal(0, 0.3, len(features.SIZES)),
        "level": rng.lognormal(0, 0.3, features.measure(planes).mean.shape),
        "unevenness": np.array(0.4),
    }


def _learner(name: str, grid: tuple[int, int]) -> Learner:
    learner = Learner(0)
    learner.grid = grid
    for key, layer in network.packaged(name).items():
        learner.layers[key] = torch.tensor(layer[:-1].T), torch.tensor(layer[-1])
    return learner


def outputs() -> dict[str, np.ndarray]:
    """The case, each network's log variances (cells, bands), and the survey's ``verdict``."""
    case = _case()
    cells = features.measure(case["planes"], valid=case["valid"])
    _, rows, columns = cells.mean.shape
    arrays, share, bins, unit = survey_inputs(cells, [1], False)
    inputs = network.Inputs(*map(torch.tensor, arrays))
    surveyed, verdict = network.survey(
        _learner("survey", (rows, columns)), inputs, torch.tensor(share), torch.tensor(bins)
    )

    def tensor(values: np.ndarray, *shape: int) -> torch.Tensor:
        return torch.tensor(values, dtype=torch.float32).reshape(1, *shape)

    unevenness, has_uneven_spectrum = tensor(case["unevenness"], 1, 1), torch.ones(1, 1, 1)
    followed = network.follow(
        _learner("follow", (rows, columns)),
        follow_inputs(
            inputs.energy + unit, inputs.cues, inputs.valid, unevenness, has_uneven_spectrum
        ),
        tensor(case["spectrum"], 1, -1).log(),
        tensor(case["level"], -1, 1).log(),
    )
    found = {"survey": surveyed + unit, "verdict": verdict, "follow": followed}
    return case | {name: values[0].numpy() for name, values in found.items()}


if __name__ == "__main__":
    np.savez_compressed(PATH, **outputs())  # type: ignore[arg-type]
    print("Wrote", PATH)
