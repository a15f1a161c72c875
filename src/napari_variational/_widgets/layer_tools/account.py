"""What a result's recipe does not say of it, in a form that is saved with the image."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ..._run.recipe import ACCOUNTS_KEY, Recipe


@dataclass(frozen=True)
class Account:
    asked: Mapping[str, object] | None = None
    """`Request.departures`, or None if that is not known."""
    extent: str = ""
    """The part that was denoised, such as "t 2, z 3". Empty for the whole layer."""
    verdict: tuple[tuple[str, bool], ...] | None = None
    """Each sentence and whether it warns, or None if the result was not judged."""
    is_raw: bool = False
    """Whether it is a channel that was saved as it came, among denoised ones."""
    version: str = ""
    """The release that made a result which was read from a file."""


def note_with(recipe: Recipe, accounts: Sequence[Account]) -> str:
    """The recipe's JSON with an entry for the accounts of its channels."""
    text = recipe.to_json().removesuffix("\n}\n")
    return f'{text},\n  "{ACCOUNTS_KEY}": {json.dumps([asdict(its) for its in accounts])}\n}}\n'


def account_in(note: Mapping[str, Any], channel: int) -> Account:
    """A channel's account in a file's note. A batch writes none, and a damaged one is ignored."""
    version = str(note.get("package_version", ""))
    try:
        blocks = note[ACCOUNTS_KEY]
        block = blocks[channel % len(blocks)]
        asked, verdict = block["asked"], block["verdict"]
        return Account(
            None if asked is None else dict(asked),
            str(block["extent"]),
            None if verdict is None else tuple((str(said), bool(warns)) for said, warns in verdict),
            bool(block["is_raw"]),
            str(block["version"]) or version,
        )
    except (LookupError, TypeError, ValueError, ZeroDivisionError):
        return Account(version=version)
