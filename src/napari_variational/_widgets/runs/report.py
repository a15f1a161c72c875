"""An image's channels as they stand: the one source of verdict, methods text, recipe and file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Any

from napari.layers import Image

from ..._assess.findings import Finding
from ..._models.interface import traits
from ..._run.methods import methods
from ..._run.recipe import Recipe, with_names
from ..files import recipes
from ..files.writer import Export
from ..layer_tools import provenance, results
from ..layer_tools.account import Account
from ..layer_tools.provenance import DENOISED, KEY, pixels_of, provenance_of
from .findings import Findings, noise_in_words
from .history import Record, history_of

OUTDATED = Finding(
    "The layer or its description has changed since this result.", "Run again.", kind="outdated"
)


@dataclass(frozen=True)
class Channel:
    source: Image
    recipe: Recipe | None = None
    """None for a channel that is left raw."""
    account: Account = field(default_factory=Account)
    result: Image | None = None
    findings: Findings | None = None
    """None for a result that no widget has made in this viewer."""

    @classmethod
    def planned(cls, findings: Findings, result: Image | None = None) -> Channel:
        return cls(findings.inputs.layer, findings.recipe, findings.account, result, findings)

    @classmethod
    def of(cls, record: Record) -> Channel:
        return cls.planned(record.findings, record.layers[DENOISED])

    @classmethod
    def saved(cls, layer: Image) -> Channel:
        recipe = provenance.recipe_of(layer)
        return cls(layer, recipe, provenance_of(layer).account, layer) if recipe else cls(layer)

    @property
    def is_outdated(self) -> bool:
        return self.findings is not None and not self.findings.inputs.still_hold()

    @property
    def verdict(self) -> tuple[Finding, ...]:
        if self.findings is not None:
            return (OUTDATED,) if self.is_outdated else self.findings.verdict
        said = self.account.verdict or ()
        return tuple(Finding(words, kind="saved", is_warning=warns) for words, warns in said)


@dataclass(frozen=True)
class Report:
    channels: tuple[Channel, ...]
    """Of one image, in their order. At least one has a recipe."""
    others: tuple[Channel, ...] = ()
    """Further images of the same run."""

    @classmethod
    def about(cls, viewer: Any, layer: Image | None) -> Report | None:
        """For a source, a result, or a result that was saved and opened again. Not for previews."""
        history = history_of(viewer)
        if record := history.last_run(layer):
            own = {its.source: Channel.of(its) for its in history.with_channels(record)}
            present = (it for it in record.channels if it in own or it in viewer.layers)
            others = (Channel.of(its) for its in history.of_run(record) if its.source not in own)
            return cls(tuple(own.get(it, Channel(it)) for it in present), tuple(others))
        layers = [] if layer is None else provenance.channels_of(viewer, layer)
        channels = tuple(map(Channel.saved, layers))
        return cls(channels) if any(its.recipe for its in channels) else None

    @classmethod
    def planned(cls, viewer: Any, layer: Image, plans: Sequence[Findings]) -> Report:
        """As it would be after those runs."""
        before = cls.about(viewer, layer)
        own = {its.source: its for its in before.channels} if before else {}
        own |= {its.inputs.layer: Channel.planned(its) for its in plans}
        return cls(tuple(own.get(it, Channel(it)) for it in provenance.channels_of(viewer, layer)))

    @property
    def done(self) -> list[Channel]:
        return [its for its in (*self.channels, *self.others) if its.recipe]

    @property
    def extent(self) -> str:
        return self.done[0].account.extent

    def label(self, channel: Channel) -> str:
        layers = [its.source for its in (*self.channels, *self.others)]
        return labels_of(layers)[layers.index(channel.source)]

    def _listed(self, channels: Sequence[Channel]) -> str:
        return ", ".join(map(self.label, channels))

    def about_raw(self) -> str:
        """A sentence on the channels that have no result, if there are any."""
        raw = [its for its in self.channels if not its.recipe]
        return f"{self._listed(raw)} {'were' if raw[1:] else 'was'} left raw." if raw else ""

    def verdict(self) -> dict[Finding, list[Channel]]:
        """Each sentence once, with its channels. It names them unless it holds for all."""
        found: dict[Finding, list[Channel]] = {}
        for channel in self.done:
            for sentence in channel.verdict:
                found.setdefault(sentence, []).append(channel)
        count, verdict = len(self.channels) + len(self.others), {}
        is_judged = all(its.account.verdict is not None for its in self.done)
        if is_judged and not any(sentence.is_warning for sentence in found):
            artefact = traits(_recipe(self.done[0]).models[0]).artefact
            subject = f"Apart from the {artefact}, the" if artefact else "The"
            words = f"{subject} residual looks like pure noise."
            verdict[Finding(words, kind="clean", is_warning=False)] = self.done
        for sentence, channels in found.items():
            label = f"{self._listed(channels)}: " if len(channels) < count else ""
            verdict[sentence.in_channel(None, label)] = channels
        return verdict

    def recipe(self) -> Recipe:
        """For the image's file: it has every channel, and leaves the raw ones as they are."""
        like, first = _recipe(self.done[0]), self.channels[0].source
        file = provenance_of(first).file
        if len(self.channels) == 1:
            return with_names(like, file.channel_names if file else ())
        axes = recipes.with_channel_axis(like.axes, file.axes if file else "")
        joined = recipes.joined([its.recipe or recipes.raw(like) for its in self.channels], axes)
        if joined is None:
            raise ValueError(
                "The channels differ in a setting that a recipe holds only once, such as the "
                "axes, the output type or the use of neighbours. Run them again, all together."
            )
        names = [provenance.channel_name(its.source) for its in self.channels]
        return with_names(joined, names)

    def methods(self) -> str:
        """One paragraph, or one for each group of channels that were treated alike."""
        groups: dict[str, list[Channel]] = {}
        for channel in self.done:
            recipe, account = _recipe(channel), channel.account
            settings = (recipe.across, recipe.dtype, recipe.solver, recipe.tol, recipe.axes)
            key = (account.asked, account.extent, recipe.models[0].name, bool(recipe.blurs))
            groups.setdefault(repr((key, settings, recipe.spacing)), []).append(channel)
        if len(groups) == 1 and not self.about_raw():
            return _paragraph(self.done, None if self.others else self.recipe())
        paragraphs = [f"{self._listed(group)}: {_paragraph(group)}" for group in groups.values()]
        return "\n\n".join(filter(None, [*paragraphs, self.about_raw()]))

    def export(self) -> Export:
        """All the channels, with the raw ones cut to the part that was denoised."""
        done = [its for its in self.channels if its.recipe]
        if len({its.account.extent for its in done}) > 1:
            parts = (f"{self.label(its)} on {its.account.extent or 'everything'}" for its in done)
            raise ValueError(
                f"The channels were run on different parts: {'; '.join(parts)}. To save them in "
                "one file, run them again, all together."
            )
        layers = [_raw(its, done[0]) if its.result is None else its.result for its in self.channels]
        return Export.of(layers)


def _recipe(channel: Channel) -> Recipe:
    assert channel.recipe is not None
    return channel.recipe


def _paragraph(alike: Sequence[Channel], joined: Recipe | None = None) -> str:
    account = alike[0].account
    first, *others = (
        replace(its, package_version=account.version or its.package_version)
        for its in ([joined] if joined else map(_recipe, alike))
    )
    part = f" Only {account.extent} was processed, counting from 0." if account.extent else ""
    return methods(first, account.asked, others) + part


def _raw(channel: Channel, like: Channel) -> Image:
    """A layer for saving only: the channel's own pixels, where ``like`` has its result."""
    assert like.result is not None
    source, window = channel.source, like.findings.window if like.findings else None
    known = replace(
        provenance_of(source),
        file=provenance.file_of(source),
        role=provenance_of(like.result).role,
        account=Account(extent=like.account.extent, is_raw=True),
    )
    return Image(
        pixels_of(source)[window] if window else pixels_of(source),
        name=source.name,
        rgb=source.rgb,
        multiscale=False,
        visible=False,
        metadata={"recipe": recipes.raw(_recipe(like)), KEY: known},
        **results.place_of(source, window) | results.display_of(source),
    )


def noises_of(runs: Sequence[Findings]) -> list[str]:
    labels = labels_of([its.inputs.layer for its in runs])
    return [
        f"{label}: {line}" if runs[1:] else line
        for findings, label in zip(runs, labels, strict=True)
        for line in noise_in_words(findings.shown)
    ]


def labels_of(layers: Sequence[Image]) -> list[str]:
    """The layers' names, without the words that they all start with."""
    names = [layer.name.split(" ") for layer in layers]
    columns = zip(*(words[:-1] for words in names), strict=False)
    shared = len(list(takewhile(lambda words: len(set(words)) == 1, columns)))
    labels = [" ".join(words[shared:]) for words in names]
    return [f"Channel {label}" if label.isdigit() else label for label in labels]
