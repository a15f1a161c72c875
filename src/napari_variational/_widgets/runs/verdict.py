"""A run's findings in words, for all its channels together."""

from collections.abc import Sequence
from itertools import takewhile

from ..._assess.findings import Finding
from ..._models.interface import traits
from .findings import noise_in_words
from .history import Record


def _labels(records: Sequence[Record]) -> list[str]:
    """The layers' names, without the words that they all start with."""
    names = [record.source.name.split(" ") for record in records]
    columns = zip(*(words[:-1] for words in names), strict=False)
    shared = len(list(takewhile(lambda words: len(set(words)) == 1, columns)))
    labels = [" ".join(words[shared:]) for words in names]
    return [f"Channel {label}" if label.isdigit() else label for label in labels]


def sentences_of(records: Sequence[Record]) -> list[Finding]:
    """Each once, with the names of its layers unless it holds for all."""
    layers: dict[Finding, list[str]] = {}
    for record, label in zip(records, _labels(records), strict=True):
        for sentence in record.findings.verdict:
            layers.setdefault(sentence, []).append(label)
    sentences = [
        sentence.in_channel(None, f"{', '.join(labels)}: " * (len(labels) < len(records)))
        for sentence, labels in layers.items()
    ]
    if not any(sentence.is_warning for sentence in sentences):
        artefact = traits(records[0].findings.recipe.models[0]).artefact
        subject = f"Apart from the {artefact}, the" if artefact else "The"
        sentences.insert(
            0, Finding(f"{subject} residual looks like pure noise.", kind="clean", is_warning=False)
        )
    return sentences


def noises_of(records: Sequence[Record]) -> list[str]:
    return [
        f"{label}: " * (len(records) > 1) + line
        for record, label in zip(records, _labels(records), strict=True)
        for line in noise_in_words(record.findings.shown)
    ]
