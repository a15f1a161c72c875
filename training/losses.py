"""What each network is shown of a batch of examples, and how its answer is scored."""

import torch
from torch import Tensor
from torch.nn import functional

from napari_variational._noise.learned import network
from napari_variational._noise.learned.features import CENTRES, SIZES
from napari_variational._noise.learned.network import Inputs

from .backend import Learner

Batch = dict[str, Tensor]

_SIZES = torch.tensor(SIZES)
_FREQUENCIES = torch.cartesian_prod(*[torch.tensor(CENTRES / 8, dtype=torch.float32)] * 2).T
_QUADRANTS = functional.one_hot(
    (torch.tensor([[2.0, 1]]) @ (_FREQUENCIES > 0.6).float())[0].long()
).float()
_SKEW = 0.25  # Noise that is missed stays whole, which costs more than as much too much.
_TEXTURE_CUES = 15  # These cues come first, and do not depend on the rest of the image.


def errors(logarithms: Tensor, batch: Batch, learner: Learner | None = None) -> list[Tensor]:
    """For each image, the error in the bands' mean variances, and that in how those are spread.

    The first is linear in the logarithm, so that a doubtful texture is not averaged into the
    noise. The second is Itakura and Saito's divergence, which is unbiased for a single draw of
    noise. A band counts by the error that a Wiener filter leaves in it.

    With a ``learner``, two more follow, which are linear too: in the mean of each range of
    intensity, and in that of each region and quadrant of the spectrum.
    """
    valid = batch["valid"] / batch["valid"].sum(1, keepdim=True)
    truth, found = batch["truth"].exp(), logarithms.clamp(-25, 25).exp()
    with torch.no_grad():
        total = valid.mT @ truth
        specimen = valid.mT @ (1 - total / (batch["energy"].exp() + total)).pow(4)
        variance = total @ _SIZES[:, None] / _SIZES.sum()
        # Noise that is nothing beside the image's detail need only be called small.
        floor = 0.01 * variance + 3e-4
        shares = (_SIZES * (total + floor / 10) * (specimen - 0.1).clamp(min=0.02)).sqrt()
        shares = shares / shares.sum(2, keepdim=True)
        loud = valid * (batch["level"].exp() + floor).sqrt()
        freedom = shares * _SIZES.sqrt()
    missed = torch.log((total + floor) / (valid.mT @ found + floor))
    ratios = torch.log((truth + 2 * floor) / (found * missed.exp() + 2 * floor))
    capped = ratios.clamp(max=2.5)
    divergence = capped.exp() * (1 + ratios - capped) - ratios - 1
    spread = (loud / loud.sum(1, keepdim=True)).mT @ divergence
    size = (missed.square() + 0.003).sqrt() + _SKEW * missed * missed.square() / (
        missed.square() + 0.01
    )
    parts = [(shares * size).sum((1, 2)), (freedom * spread).sum((1, 2)) / freedom.sum((1, 2))]
    if learner is None:
        return parts
    quadrants = (freedom / freedom.sum(2, keepdim=True)).mT * _QUADRANTS
    both = [
        batch["valid"] * ((values / (total + floor)) @ quadrants + 0.02 * quadrants.sum(1, True))
        for values in (truth, found * missed.exp())
    ]
    counts = batch["bins"].mT @ batch["valid"]
    true, said = (batch["bins"].mT @ values.sum(2, keepdim=True) + 1e-4 for values in both)
    weights = (counts * (true / (counts + 1e-3)).clamp(max=30) * counts / (counts + 3)).sqrt()
    law = weights * (torch.log(true / said).square() + 0.002 + 0.03 / (counts + 0.1)).sqrt()
    true, said = (learner.blur(values, network.WIDE) + 1e-9 for values in both)
    regions = (torch.log(true / said).square() + 0.004).sqrt() @ quadrants.sum(1)[..., None]
    return [
        *parts,
        law.sum((1, 2)) / weights.sum((1, 2)),
        (loud * regions).sum((1, 2)) / loud.sum((1, 2)),
    ]


def survey(
    learner: Learner, batch: Batch, random: torch.Generator, is_fine: bool = False
) -> Tensor:
    """The parts of the loss."""
    inputs = Inputs(*(batch[name] for name in Inputs._fields))
    found, verdict = network.survey(learner, inputs, batch["share"], batch["bins"])
    mean, spread, *finer = errors(found, batch, learner if is_fine else None)
    # At its least, the uncertainty is the error that is to be expected.
    uncertainty = (mean.detach() * torch.exp(-verdict[:, 0])).clamp(max=50) + verdict[:, 0]
    speckle = functional.binary_cross_entropy_with_logits(verdict[:, 1], batch["is_speckle"])
    parts = [mean, 1.5 * spread, 0.03 * uncertainty, 0.15 * speckle, *finer]
    return torch.stack([part.mean() for part in parts])


def fine_survey(learner: Learner, batch: Batch, random: torch.Generator) -> Tensor:
    """Once the spectrum is learned, the law and the level count as much."""
    return survey(learner, batch, random, is_fine=True)


def follow_inputs(
    energy: Tensor, cues: Tensor, valid: Tensor, unevenness: Tensor, has_uneven_spectrum: Tensor
) -> Inputs:
    """The second network's inputs, from log(energy / σ²) and the survey's ``cues``."""
    hints = torch.cat([torch.log(unevenness + 0.05), has_uneven_spectrum.float()], 2)
    return Inputs(energy, cues[..., :_TEXTURE_CUES], valid, hints)


def follow(learner: Learner, batch: Batch, random: torch.Generator) -> Tensor:
    """The frame may be one of many that the survey saw, and differ from the others."""
    count = len(batch["unit"])

    def normal(width: int = 1) -> Tensor:
        return torch.randn(count, 1, width, generator=random)

    def sometimes(chance: float) -> Tensor:
        return torch.rand(count, 1, 1, generator=random) < chance

    between_frames, sloping = 0.4 * normal().abs() * sometimes(0.35), sometimes(0.15)
    louder = between_frames * normal() + 1.2 * normal() * sometimes(0.03)
    slopes = 0.45 * sloping * normal(2) @ _FREQUENCIES.square() / 2
    spectrum = batch["spectrum"] + slopes
    spectrum = spectrum - torch.log(spectrum.exp() @ _SIZES[:, None] / _SIZES.sum())
    unevenness = torch.hypot(batch["unevenness"], between_frames)
    has_uneven_spectrum = sloping | batch["has_uneven_spectrum"].bool()
    unit = batch["unit"] - louder
    energy = (batch["energy"] - unit).clamp(-11.5, 20)
    inputs = follow_inputs(energy, batch["cues"], batch["valid"], unevenness, has_uneven_spectrum)
    found = network.follow(learner, inputs, spectrum, batch["expected"])
    mean, spread, law, regions = (part.mean() for part in errors(found + unit, batch, learner))
    return torch.stack([0.6 * mean, 1.5 * spread, 0.3 * law, regions])
