"""Everything that was chosen for a run, and its JSON form."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._atomic import whole_or_nothing
from .._files import WRITABLE, format_of, suffix_of
from .._messages import Message, Option, Setting, bad_argument
from .._models import MODELS, Hybrid, Model
from .._models.interface import missing_weights, traits
from .._noise.description import Noise, check_axes_of
from .._settings import DEFAULT_MAX_ITER, DEFAULT_TOL
from .._version import __version__
from . import blur
from .blur import Blur
from .layout import SPATIAL, checked_axes, checked_spacing

FORMAT = "napari-variational recipe"
VERSION = 4
FIRST_RELEASE = "0.1.0"
"""The only one that wrote format version 1."""
RUN_KEY = "run"
"""The entry for a `Stamp`. Every release lets it hold any text."""
ACCOUNTS_KEY = "accounts"
"""The entry in which the plugin keeps what it showed with a result. A recipe ignores it."""

_LARGEST_FILE = 1 << 28
_NUMBERS = re.compile(r"\[(\n[-+.e\d,\s]+)\]")


class Stamp(NamedTuple):
    """Which run on which file made a recipe, as two digests. An empty one is not known."""

    run: str
    """Of the input and the options, by which a rerun knows it is done. Only outputs hold it."""
    input: str
    """Of the input alone, by which a replay knows that it repeats the run. New in 0.4.0."""

    def __str__(self) -> str:
        return f"{self.run} from {self.input}".strip()

    @classmethod
    def in_document(cls, document: dict[str, Any]) -> Stamp:
        run, _, source = str(document.get(RUN_KEY) or "").partition("from")
        return cls(run.strip(), source.strip())


def check_solver(model: Model, solver: object) -> str:
    options = ("auto", *traits(model).solvers)
    return _checks.choice("solver", solver, options, f"(for {model.name}) ")


def checked_across(across: object, model: Model, axes: str | None = None) -> str | None:
    """``across`` as None, ``"T"``, ``"C"`` or ``"TC"``, for that model and an image's axes."""
    if across is not None and not isinstance(across, str):
        complaint = f'must be "T", "C", "TC" or None, but is {across!r}.'
        raise bad_argument("across", complaint, error=TypeError)
    if not across:
        return None
    letters = "".join(sorted(across.upper(), reverse=True))
    if letters not in ("T", "C", "TC"):
        raise bad_argument(
            "across",
            f"is {across!r}.",
            'Give "T" for time, "C" for channels or "TC" for both. '
            "Z, Y and X are always smoothed together.",
        )
    if not traits(model).shares_frames:
        raise bad_argument(
            "across",
            f"is {across!r}, which the model {model.name} does not support.",
            (f"Use the default model, {Hybrid.name}, or leave out ", Option("across"), "."),
        )
    if axes is not None and (missing := [letter for letter in letters if letter not in axes]):
        raise bad_argument(
            "across",
            f"is {across!r}, but the image's axes {axes!r} have no {missing[0]}.",
            ("Name its axes: for example, ", Setting("axes", f"{letters}YX"), "."),
        )
    return letters


def checked_dtype(dtype: object) -> str | None:
    """``dtype`` as None, ``"same"`` or the name of a real type."""
    if dtype is None or (isinstance(dtype, str) and dtype == "same"):
        return dtype
    try:
        named = np.dtype(dtype)  # type: ignore[call-overload]
    except (TypeError, ValueError, SyntaxError):
        named = np.dtype(object)
    if named.kind not in "iuf":
        remedy = 'Give "same", or a real type such as "float32".'
        raise bad_argument("dtype", f"is {dtype!r}.", remedy)
    return str(named.name)


@dataclass(frozen=True)
class Recipe:
    """Everything that was chosen for a run. Pass it as the model to repeat the run.

    Attributes
    ----------
    models
        For each channel, its model with every weight. A single one serves all channels.
    noises
        For each channel, the noise that was allowed for, or None if none was needed.
    blurs
        For each of ``models``, the `Blur` that `deconvolve` undid. Empty for a denoising.
    channel_names
        For each of ``models``, its channel's name, or empty if they have none. A batch and the
        plugin match them with a file's; an array has no names, and is matched by position.
    axes, spacing, across, solver, tol, max_iter, dtype
        As in `denoise`. A mask, a weight map or a noise map is not part of a recipe.
    package_version
        The version of napari-variational that made the recipe, with which a rerun is exact.

    Examples
    --------
    >>> import numpy as np, napari_variational as nv
    >>> first, second = np.random.default_rng(0).normal(100, 10, (2, 64, 64))
    >>> recipe = nv.denoise(first).recipe
    >>> nv.denoise(second, recipe).recipe == recipe
    True
    """

    models: tuple[Model, ...]
    noises: tuple[Noise | None, ...]
    # `Stamp.input`. It is no argument, so a recipe that is derived from this one does not have it.
    _input: str = field(default="", init=False, repr=False, compare=False)
    _: KW_ONLY
    blurs: tuple[Blur, ...] = field(default=(), repr=False)
    channel_names: tuple[str, ...] = field(default=(), repr=False, compare=False)
    axes: str
    spacing: tuple[float, ...]
    across: str | None = None
    solver: str = "auto"
    tol: float = DEFAULT_TOL
    max_iter: int = DEFAULT_MAX_ITER
    dtype: str | None = None
    package_version: str = field(default=__version__, compare=False)

    def __post_init__(self) -> None:
        if not self.models or len(self.models) != len(self.noises):
            raise ValueError("A recipe needs a model and a noise, or None, for each channel.")
        for model, noise in zip(self.models, self.noises, strict=True):
            if missing_weights(model):
                raise ValueError(
                    f"{model.name} has no {missing_weights(model)[0]}. A recipe needs them all."
                )
            if traits(model).needs_noise and noise is None:
                raise ValueError(f"{model.name} has no noise. Its recipe needs one.")
            check_solver(model, self.solver)
            checked_across(self.across, model)
        if not isinstance(self.package_version, str):
            raise TypeError(
                f'package_version must be text such as "0.2.0", not {self.package_version!r}.'
            )
        axes = checked_axes(self.axes)
        for noise in filter(None, self.noises):
            check_axes_of(noise, sum(letter in SPATIAL for letter in axes))
        _check_blurs(self.blurs, self.models, sum(letter in SPATIAL for letter in axes))
        checked = {
            "blurs": tuple(self.blurs),
            "channel_names": _checked_names(self.channel_names, len(self.models)),
            "models": tuple(self.models),
            "noises": tuple(self.noises),
            "axes": axes,
            "spacing": checked_spacing(self.spacing, axes),
            "across": checked_across(self.across, self.models[0], axes),
            "tol": _checks.number("tol", self.tol, 0, above=True),
            "max_iter": _checks.count("max_iter", self.max_iter),
            "dtype": checked_dtype(self.dtype),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def to_json(self) -> str:
        """The recipe as readable JSON. Numbers keep every digit.

        Returns
        -------
        str
            What `from_json` reads.

        Examples
        --------
        >>> import napari_variational as nv
        >>> recipe = nv.Recipe((nv.TV(20),), (None,), axes="YX", spacing=(1, 1))
        >>> '"weight": 20.0' in recipe.to_json()
        True
        """
        return stamped_json(self, Stamp("", self._input))

    @classmethod
    def from_json(cls, text: str) -> Recipe:
        """Read what `to_json` wrote. Anything damaged, or newer, raises ``ValueError``.

        Parameters
        ----------
        text
            The JSON, of this release or an earlier one.

        Returns
        -------
        Recipe
            Equal to the one that was written.

        Examples
        --------
        >>> import napari_variational as nv
        >>> recipe = nv.Recipe((nv.TV(20),), (None,), axes="YX", spacing=(1, 1))
        >>> nv.Recipe.from_json(recipe.to_json()) == recipe
        True
        """
        try:
            document = json.loads(text.lstrip("\ufeff"), object_pairs_hook=_without_repeats)
            return _parsed(document)
        except json.JSONDecodeError as error:
            problem = f"it is not valid JSON at line {error.lineno}: {error.msg}."
        except (TypeError, ValueError, RecursionError, OverflowError) as error:
            problem = str(error)
        raise ValueError(f"The recipe cannot be read: {problem}")

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the recipe to a file, as JSON.

        Parameters
        ----------
        path
            The file, in a folder that exists.
        overwrite
            Whether to replace a different file of that name, which otherwise raises
            ``FileExistsError``.

        Examples
        --------
        >>> import napari_variational as nv
        >>> recipe = nv.Recipe((nv.TV(20),), (None,), axes="YX", spacing=(1, 1))
        >>> recipe.save("cells.json")
        >>> nv.Recipe.load("cells.json") == recipe
        True
        """
        target, content = Path(path), self.to_json().encode()
        if (
            not overwrite
            and target.exists()
            and not (target.is_file() and target.read_bytes() == content)
        ):
            remedy = ("Choose another name, or ", Setting("overwrite", True), ".")
            raise FileExistsError(Message(f"{target} exists.", remedy, kind="output", place=target))
        with whole_or_nothing(target, overwrite=True) as draft:
            draft.write_bytes(content)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Recipe:
        """Read a recipe file, or the recipe that is stored in an output of the command.

        Parameters
        ----------
        path
            What `save` wrote, or an image that this package wrote.

        Returns
        -------
        Recipe
            To pass as the model of a run.

        Examples
        --------
        >>> import napari_variational as nv
        >>> recipe = nv.Recipe((nv.TV(20),), (None,), axes="YX", spacing=(1, 1))
        >>> recipe.save("cells.json")
        >>> nv.Recipe.load("cells.json").models[0].weight
        20.0
        """
        try:
            return cls.from_json(_text_in(Path(path)))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None


def _check_blurs(blurs: object, models: tuple[Model, ...], ndim: int) -> None:
    if not isinstance(blurs, list | tuple) or not all(isinstance(its, Blur) for its in blurs):
        raise TypeError(f"blurs must be a list of Blur, but is {blurs!r:.60}.")
    if len(blurs) not in (0, len(models)):
        raise ValueError("A recipe needs a blur for each channel, or for none.")
    for its, model in zip(blurs, models, strict=False):
        if not traits(model).deconvolves:
            raise ValueError(f"{model.name} cannot deconvolve. Its recipe must have no blur.")
        if its.psf.ndim != ndim:
            raise ValueError(
                f"The PSF has {its.psf.ndim} axes, and the recipe {ndim} spatial ones."
            )
        if traits(model).follows_noise and None in (its.steps, its.baseline):
            raise ValueError(f"With {model.name}, a blur needs its steps and its baseline.")


def _checked_names(names: object, count: int) -> tuple[str, ...]:
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise TypeError(f"channel_names must be a list of texts, but is {names!r:.60}.")
    if len(names) not in (0, count):
        raise ValueError("A recipe needs a name for each channel, or for none.")
    return tuple(names) if any(names) else ()


def with_names(recipe: Recipe, names: Sequence[str]) -> Recipe:
    """With those names, if it has several channels and there is one for each."""
    return replace(
        recipe, channel_names=tuple(names) if 1 < len(recipe.models) == len(names) else ()
    )


def blur_of(recipe: Recipe, index: int) -> Blur | None:
    """The blur of one of an image's channels, if the recipe deconvolves."""
    return recipe.blurs[index % len(recipe.blurs)] if recipe.blurs else None


def with_channels(recipe: Recipe, chosen: Sequence[int]) -> Recipe:
    """The recipe for those of an image's channels, in that order."""
    entries: dict[str, Any] = {
        name: tuple(values[index % len(values)] for index in chosen)
        for name in _BY_CHANNEL
        if (values := getattr(recipe, name))
    }
    return replace(recipe, **entries)


def channel_of(recipe: Recipe, index: int) -> tuple[Model, Noise | None]:
    """The model and the noise for one of an image's channels."""
    index %= len(recipe.models)
    return recipe.models[index], recipe.noises[index]


def input_of(recipe: Recipe) -> str:
    """`Stamp.input`, if the recipe was read from an output, or from a saved copy of that one."""
    return recipe._input  # noqa: SLF001


def stamped_json(recipe: Recipe, stamp: Stamp) -> str:
    channels: list[dict[str, Any]] = [
        {"model": {"name": model.name, **asdict(model)}, "noise": noise and asdict(noise)}
        for model, noise in zip(recipe.models, recipe.noises, strict=True)
    ]
    for channel, name in zip(channels, recipe.channel_names, strict=False):
        channel["name"] = name
    for channel, its in zip(channels, recipe.blurs, strict=False):
        channel["blur"] = blur.as_block(its)
    settings = {name: getattr(recipe, name) for name in _SETTINGS}
    document: dict[str, Any] = {RUN_KEY: str(stamp)} if stamp.input else {}
    document |= {"format": FORMAT, "version": VERSION, **settings, "channels": channels}
    # A list of numbers takes one line, or a spectrum would fill pages.
    text = json.dumps(document, indent=2)
    return _NUMBERS.sub(lambda found: f"[{' '.join(found[1].split())}]", text) + "\n"


def _text_in(path: Path) -> str:
    if suffix_of(path) in WRITABLE:
        path.stat()
        if text := format_of(path).note(path):
            return text
        raise ValueError("it holds no recipe. Choose an image that napari-variational wrote.")
    with open(path, "rb") as file:
        content = file.read(_LARGEST_FILE)
    return content.decode(json.detect_encoding(content), "replace")


_BY_CHANNEL = ("models", "noises", "blurs", "channel_names")
_SETTINGS = [item.name for item in fields(Recipe) if item.kw_only and item.name not in _BY_CHANNEL]


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    names = [name for name, _ in pairs]
    if len(set(names)) < len(names):
        raise ValueError(f'"{max(names, key=names.count)}" is given twice. Remove one.')
    return dict(pairs)


def _entries(what: str, value: object, required: list[str], optional: list[str]) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{what} must be a {{…}} block, but is {value!r:.60}.")
    if missing := [name for name in required if name not in value]:
        raise ValueError(f'{what} lacks "{missing[0]}". Add it, or save the recipe again.')
    if unknown := [name for name in value if name not in required + optional]:
        known = ", ".join(dict.fromkeys(required + optional))
        raise ValueError(f'{what} has the unknown entry "{unknown[0]}". Known are: {known}.')
    return value


def _parsed(document: object) -> Recipe:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'it lacks "format": "{FORMAT}". Choose a file saved as a recipe.')
    version = _checks.count("version", document.get("version"))
    if version > VERSION:
        raise ValueError(
            f"it has format version {version}, newer than the {VERSION} that this release reads. "
            "Upgrade napari-variational."
        )
    required = ["format", "version", "axes", "spacing", "channels"]
    _entries("it", document, required, [*_SETTINGS, RUN_KEY, ACCOUNTS_KEY])
    if not isinstance(document["channels"], list):
        raise ValueError('"channels" must be a list, with a block for each channel.')
    if version == 1:  # Later versions only added entries, whose defaults mean what it meant.
        document.setdefault("package_version", FIRST_RELEASE)
    channels = [
        _entries("a channel", c, ["model", "noise"], ["blur", "name"]) for c in document["channels"]
    ]
    recipe = Recipe(
        tuple(_model(channel["model"]) for channel in channels),
        tuple(_noise(channel["noise"]) for channel in channels),
        blurs=tuple(
            blur.from_block(_entries("the blur", channel["blur"], *blur.ENTRIES))
            for channel in channels
            if "blur" in channel
        ),
        channel_names=tuple(channel.get("name", "") for channel in channels),
        **{name: document[name] for name in _SETTINGS if name in document},
    )
    object.__setattr__(recipe, "_input", Stamp.in_document(document).input)
    return recipe


def _model(block: object) -> Model:
    name = block.get("name") if isinstance(block, dict) else block
    kind = MODELS[_checks.choice("the model's name", name, MODELS)]
    entries = _entries("the model", block, ["name"], [item.name for item in fields(kind)])
    return kind(**{key: value for key, value in entries.items() if key != "name"})


def _noise(block: object) -> Noise | None:
    if block is None:
        return None
    entries = _entries("the noise", block, ["kind", "sigma"], [item.name for item in fields(Noise)])
    colours = entries.get("colours", [])
    parts: Any = [_noise(part) for part in colours] if isinstance(colours, list) else colours
    nested: dict[str, Any] = {"colours": parts, "pattern": _noise(entries.get("pattern"))}
    return Noise(**entries | nested)
