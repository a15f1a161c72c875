"""Words for a paper's methods section."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import MISSING, fields

from .._models import Model, references
from .._models.interface import traits
from .._models.references import Reference
from .._noise.description import Noise
from .blur import Blur
from .recipe import Recipe

_MOST_LISTED = 4  # Channels. The noise of more is given as a range.
_KIND_NAMES = {
    "gaussian": "Gaussian noise",
    "poisson-gaussian": "shot noise",
    "impulse": "impulse noise",
    "rician": "Rician noise",
}
_TOLD_APART = ("across", "blurs", "channel_names", "package_version")
_ACROSS = {"T": "Time points", "C": "Channels", "TC": "Time points and channels"}


def methods(
    recipe: Recipe, asked: Mapping[str, object] | None = None, others: Sequence[Recipe] = ()
) -> str:
    """A paragraph with the version, the model and its sources, the noise, and the settings.

    ``asked`` is `Request.departures`: the arguments of which a recipe keeps only the effect.
    ``others`` are the recipes of further images of the same run. Numbers that differ between
    channels or images are given as ranges.
    """
    recipes = [recipe, *others]
    models = [model for each in recipes for model in each.models]
    kinds = {model.name: traits(model) for model in models}
    named = " and ".join(
        f'"{name}" ({its.method}; {_cited(its.references)})' for name, its in kinds.items()
    )
    versions = _span(each.package_version for each in recipes)
    blurs = [blur for each in recipes for blur in each.blurs]
    removed = "Blur and noise were" if blurs else "Noise was"
    sentences = [f"{removed} removed with napari-variational {versions}, using the model {named}."]
    for across in dict.fromkeys(each.across for each in recipes if each.across):
        sentences.append(
            f"{_ACROSS[across]} were denoised together, by local principal components and block "
            f"matching (after {_cited([references.VERAART, references.MAGGIONI])})."
        )
    sentences += _deconvolution(blurs) if blurs else []
    if noise := _noise(recipes):
        # Only the arguments say whether it was measured in this image.
        is_found = asked is not None and not {"noise", "noise_map", "recipe"} & set(asked)
        sentences.append(f"The noise {'found' if is_found else 'allowed for'} was {noise}.")
    sentences.append(f"The model had {_listed(_parameters(models))}.")
    settings = [*_settings(recipes), *(_setting(*pair) for pair in (asked or {}).items())]
    if settings:
        sentences.append(f"The run used {_listed(settings)}.")
    if asked is not None:
        sentences.append("Everything else was automatic or at its default.")
    return " ".join(sentences)


def _deconvolution(blurs: Sequence[Blur]) -> Iterator[str]:
    origins = (blur.origin or f"a given array of {_text(blur.psf.shape)} pixels" for blur in blurs)
    yield f"The point spread function was {'; '.join(dict.fromkeys(origins))}."
    if stepped := [blur for blur in blurs if blur.steps]:
        papers = _cited([references.RICHARDSON, references.LUCY, references.GUO])
        yield (
            f"The denoised image was deconvolved by {_span(blur.steps for blur in stepped)} "
            f"accelerated Richardson-Lucy steps ({papers}) above a baseline of "
            f"{_span(blur.baseline for blur in stepped)}."
        )
    if len(stepped) < len(blurs):
        yield "The blur was part of the model's data term."


def _cited(papers: Iterable[Reference]) -> str:
    return "; ".join(paper.short() for paper in papers)


def _listed(phrases: Iterable[str]) -> str:
    *most, last = phrases
    return f"{', '.join(most)} and {last}" if most else last


def _text(value: object) -> str:
    if isinstance(value, tuple):
        return " × ".join(map(_text, value)) if len(value) <= 3 else f"of {len(value)} values"
    return f"{float(f'{value:.4g}'):g}" if isinstance(value, float) else str(value)


def _span(values: Iterable[object]) -> str:
    """One value, a range of numbers, or the alternatives."""
    every = list(values)
    if numbers := [value for value in every if isinstance(value, float)]:
        return " to ".join(dict.fromkeys([_text(min(numbers)), _text(max(numbers))]))
    return " or ".join(dict.fromkeys(map(_text, every)))


def _noise(recipes: Sequence[Recipe]) -> str:
    noises: list[Noise] = [noise for each in recipes for noise in each.noises if noise]
    if len({str(noise) for noise in noises}) <= 1:
        return str(noises[0]) if noises else ""
    if len(recipes) == 1 and len(recipes[0].noises) <= _MOST_LISTED:
        channels = enumerate(recipes[0].noises)
        return "; ".join(f"in channel {number}, {noise}" for number, noise in channels if noise)
    kinds = _span(_KIND_NAMES.get(noise.kind, noise.kind) for noise in noises)
    return f"{kinds}, σ {_span(noise.sigma for noise in noises)}"


def _parameters(models: Sequence[Model]) -> Iterator[str]:
    """The weights, and the options that are not the default."""
    defaults = {item.name: item.default for model in models for item in fields(model)}
    for name in sorted(defaults, key=lambda name: "weight" not in name):
        values = [getattr(model, name) for model in models if hasattr(model, name)]
        if any(value != defaults[name] for value in values):
            yield f"{name} {_span(values)}"


def _settings(recipes: Sequence[Recipe]) -> Iterator[str]:
    if any(each.axes != "YX" for each in recipes):
        yield f"axes {_span(each.axes for each in recipes)}"
    if any(len(set(each.spacing)) > 1 for each in recipes):
        yield f"spacing {_span(each.spacing for each in recipes)}"
    for item in fields(Recipe):
        values = [getattr(each, item.name) for each in recipes]
        is_told = item.default is MISSING or item.name in _TOLD_APART
        if (
            item.init
            and not is_told
            and (changed := [value for value in values if value != item.default])
        ):
            yield f"{item.name} {_span(changed)}"


def _setting(name: str, value: object) -> str:
    return f"a given {name.replace('_', ' ')}" if value is True else f"{name} {_text(value)}"
