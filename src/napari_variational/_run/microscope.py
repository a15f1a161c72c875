"""From the optics that a file states, and what the user adds, to each channel's PSF."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace

from .._files.optics import Optics
from .._messages import Message, Option, Part, Setting
from .._optics.diffraction import optical_psf
from .blur import Blur, on_axes

_KINDS = {
    "widefield": "WideField TIRF TotalInternalReflection",
    "confocal": "LaserScanningConfocalMicroscopy SpinningDiskConfocal SweptFieldConfocal",
    "two-photon": "MultiPhotonMicroscopy",
}
_INDICES = {"Air": 1.0, "Water": 1.333, "WaterDipping": 1.333, "Glycerol": 1.47, "Oil": 1.515}
_SCAN_HEAD = 2.0  # Scan heads magnify the pinhole by 1 to 3.6 more, which no file states.
_NEEDED = {
    "microscope": "the kind of microscope",
    "na": "the NA",
    "wavelength": "the emitted wavelength",
    "index": "the immersion's index",
}


@dataclass(frozen=True)
class Microscope:
    """One channel's arguments of `optical_psf`. None is not known."""

    microscope: str | None = None
    na: float | None = None
    wavelength: float | None = None
    index: float | None = None
    pinhole: float | None = None
    excitation: float | None = None

    @classmethod
    def stated(cls, optics: Optics) -> Microscope:
        """What follows from a file's metadata."""
        kind = next((k for k, modes in _KINDS.items() if optics.mode in modes.split()), None)
        if optics.mode is None and (optics.pinhole or optics.airy_units):
            kind = "confocal"
        index = optics.index or _INDICES.get(optics.immersion or "")
        pinhole = optics.airy_units
        if (
            not pinhole
            and optics.pinhole
            and optics.magnification
            and optics.na
            and optics.emission
        ):
            most = optics.pinhole / optics.magnification / (1.22 * optics.emission / optics.na)
            pinhole = round(max(min(most, 1), most / _SCAN_HEAD), 2)
        return cls(kind, optics.na, optics.emission, index, pinhole, optics.excitation)

    def updated(self, given: Microscope) -> Microscope:
        """With all that is known of ``given``."""
        return replace(
            self, **{k: value for k, value in asdict(given).items() if value is not None}
        )

    def missing(self) -> list[str]:
        """The fields without which there is no PSF."""
        return [name for name in _NEEDED if getattr(self, name) is None]

    def _exciting(self) -> float | None:
        """The excitation, unless it cannot be: a file may hold the dye's, and not the laser's."""
        if not (self.excitation and self.wavelength) or self.microscope == "widefield":
            return None
        is_longer = self.excitation > self.wavelength
        return self.excitation if is_longer == (self.microscope == "two-photon") else None

    def blur(self, axes: Sequence[str], steps: Mapping[str, float]) -> Blur:
        """For an image with those spatial axes. ``steps`` has µm for Y, X and any depth."""
        assert self.microscope
        assert self.na
        assert self.wavelength
        assert self.index
        letters = [letter for letter in "ZYX" if letter in steps]
        spacing, pinhole = [steps[letter] for letter in letters], self.pinhole or 1.0
        light = {"wavelength": self.wavelength, "excitation": self._exciting()}
        psf = optical_psf(
            self.microscope,
            na=self.na,
            index=self.index,
            spacing=spacing,
            pinhole=pinhole,
            **light,  # type: ignore[arg-type]
        )
        facts = [f"NA {self.na:g}", f"index {self.index:g}", f"emission {self.wavelength:g} µm"]
        facts += [f"excitation {self.excitation:g} µm"] if self._exciting() else []
        facts += [f"pinhole {pinhole:g} Airy units"] if self.microscope == "confocal" else []
        facts += [f"pixels of {' × '.join(f'{step:.4g}' for step in spacing)} µm"]
        origin = f"computed for a {self.microscope} microscope ({', '.join(facts)})"
        return on_axes(Blur(psf, origin=origin), letters, axes)


OPTIONS = tuple(item.name for item in fields(Microscope))


def _needed_steps(sizes: Mapping[str, int]) -> str:
    return "ZYX" if sizes.get("Z", 1) > 1 else "YX"


def lacking(
    microscopes: Sequence[Microscope],
    names: Sequence[str],
    sizes: Mapping[str, int],
    steps: Mapping[str, float],
) -> dict[str, str]:
    """What `blurs_of` needs and is not given: words for each option."""
    missing: dict[str, str] = {}
    for field, words in _NEEDED.items():
        without = [
            name for name, its in zip(names, microscopes, strict=True) if field in its.missing()
        ]
        if without:
            is_all = len(without) == len(names)
            missing[field] = words if is_all else f"{words} of {', '.join(without)}"
    if unknown := [letter for letter in _needed_steps(sizes) if letter not in steps]:
        missing["spacing"] = f"the pixel size in µm along {', '.join(unknown)}"
    return missing


def blurs_of(
    microscopes: Sequence[Microscope],
    names: Sequence[str],
    sizes: Mapping[str, int],
    steps: Mapping[str, float],
) -> list[Blur]:
    """A blur for each channel, or an error that names all that is missing.

    ``sizes`` has the image's spatial axes in their order, and ``steps`` those that are known in µm.
    """
    if not {"Y", "X"} <= set(sizes):
        cause = f"a microscope's PSF needs the axes Y and X, and the image has {''.join(sizes)}."
        raise ValueError(Message(cause, (Setting("psf"), "."), kind="image"))
    if missing := lacking(microscopes, names, sizes, steps):
        options: list[Part] = [part for field in missing for part in (", ", Option(field))]
        raise ValueError(
            Message(
                f"its metadata lacks {'; '.join(missing.values())}.",
                ("Give ", *options[1:], ", or a measured PSF with ", Option("psf"), "."),
                kind="image",
                place=tuple(missing),
            )
        )
    return [
        its.blur(list(sizes), {a: steps[a] for a in _needed_steps(sizes)}) for its in microscopes
    ]
