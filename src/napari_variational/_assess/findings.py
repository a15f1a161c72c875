"""Everything that a verdict can say, as values with a kind, a place and a remedy."""

from __future__ import annotations

from typing import NamedTuple

from .._messages import Message, Option, Setting, Text

WEAKER, STRONGER = 0.7, 1.4
"""Factors on the strength that make a visible difference, and no drastic one."""

_STRENGTH = Option("strength", "the strength")


class Place(NamedTuple):
    """Where a finding holds. None stands for everywhere."""

    channel: int | None = None
    pixel: tuple[int, ...] | None = None


class Finding(Message):
    """A sentence of a verdict. Its ``place`` is a `Place`."""

    place: Place
    is_warning: bool
    """Otherwise it only says what was done."""
    factor: float
    """What its remedy multiplies the strength by."""

    def __new__(
        cls,
        cause: Text,
        remedy: Text = (),
        *,
        kind: str,
        place: Place = Place(),  # noqa: B008
        is_warning: bool = True,
        factor: float = 1.0,
    ) -> Finding:
        finding = super().__new__(cls, cause, remedy, kind=kind, place=place)
        finding.is_warning, finding.factor = is_warning, factor
        return finding

    @classmethod
    def of(cls, said: str, is_warning: bool = True) -> Finding:
        """A run's warning or notice as a finding, so that both can be shown together."""
        if isinstance(said, Finding):
            return said
        if isinstance(said, Message):
            return cls(said.cause, said.remedy, kind=said.kind, is_warning=is_warning)
        return cls(said, kind="warning")

    @property
    def changes(self) -> dict[str, object]:
        """The keywords that the remedy sets. The strength is a factor on the present one."""
        return super().changes | ({} if self.factor == 1 else {"strength": self.factor})

    def in_channel(self, channel: int | None, label: str) -> Finding:
        """The same finding, placed in a channel and with ``label`` in front."""
        return Finding(
            (label, *self.cause),
            self.remedy,
            kind=self.kind,
            place=self.place._replace(channel=channel),
            is_warning=self.is_warning,
            factor=self.factor,
        )


NOTHING_REMOVED = Finding(
    "Nothing was removed.",
    ("If the image is noisy, ", Setting("sigma"), "."),
    kind="nothing removed",
)
NO_NOISE = Finding(
    "No noise was found, so the residual holds structure alone.",
    "Keep the original.",
    kind="no noise",
)
UNCERTAIN = Finding(
    "The noise could not be told from the specimen here, so too much or too little may have been "
    "removed.",
    (
        "Look for detail in the residual and for grain in the result, and lower or raise ",
        _STRENGTH,
        ".",
    ),
    kind="uncertain",
)
NEARLY_CLEAN = Finding(
    "The image was nearly clean already: its noise is faint beside its detail.",
    ("If the grain that is left is noise too, ", Setting("sigma", None, "give its σ"), "."),
    kind="nearly clean",
)
STRUCTURE_LOST = Finding(
    "The residual holds structure: detail was removed with the noise.",
    ("Lower ", _STRENGTH, "."),
    kind="structure lost",
    factor=WEAKER,
)
LINES_LOST = Finding(
    "Thin, faint lines were removed with the noise.",
    ("Lower ", _STRENGTH, ", or measure them on the input."),
    kind="structure lost",
    factor=WEAKER,
)
PSF_DOES_NOT_FIT = Finding(
    "The residual holds structure that no specimen would give under this PSF: it is probably too "
    "wide, or lopsided in the wrong way.",
    (
        "Check the pixel size, the NA and the wavelength of ",
        Option("psf", "the PSF"),
        ", or measure it on beads.",
    ),
    kind="misfit",
)
RAYLEIGH_FLOOR = Finding(
    "The background is Rayleigh noise, as in an MR magnitude image, so dark parts read too bright.",
    (Setting("noise", "rician", 'set the noise to "rician"'), " to remove that bias."),
    kind="biased",
)
STILL_GRAIN = Finding(
    "A fine grain is the same in every frame, and was kept as the specimen's.",
    "If it is the sensor's, subtract a dark frame, or denoise the frames one by one.",
    kind="pattern",
)
STRIPES = Finding(
    "There are stripes.",
    (
        "If the specimen has none, ",
        Setting("model", "destripe", 'the model "destripe" removes them'),
        ".",
    ),
    kind="pattern",
)
RINGS = Finding(
    "There are rings, as in a CT slice.",
    (Setting("model", "rings", 'the model "rings" removes them'), "."),
    kind="pattern",
)


def little_removed(share: float) -> Finding:
    """``share`` is that of the noise's variance."""
    amounts = Option("strength", "the strength, or any weight or σ that was given")
    return Finding(
        f"Little was removed: {100 * share:.0f} % of the noise's variance.",
        ("If the image still looks noisy, raise ", amounts, "."),
        kind="noise left",
        factor=STRONGER,
    )


def noise_left_in_part(share: float, pixel: tuple[int, ...]) -> Finding:
    """``share`` is that of the image, and ``pixel`` lies in it."""
    return Finding(
        f"Noise is left in part of the image: about {100 * share:.0f} % of it, as around pixel "
        f"{pixel}.",
        "Let the noise be measured automatically, or raise the weights there with a weight map.",
        kind="noise left",
        place=Place(pixel=pixel),
    )


def clipped(share: float, dtype: str) -> Finding:
    """``share`` is that of the pixels."""
    percent = float(f"{100 * share:.2g}")
    return Finding(
        f"{percent:g} % of the pixels do not fit {dtype}, and were clipped to its range.",
        (Setting("dtype", "float32"), " to keep them."),
        kind="clipped",
    )
