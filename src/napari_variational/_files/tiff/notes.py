"""The recipe shares ImageJ's Info, or OME's Description, with the source's own text."""

from ..dataset import NOTE_KEY

_HEADING = f"\n\nRecipe of {NOTE_KEY}:\n"


def joined(own: str, note: str) -> str:
    return own + _HEADING + note if own and note else own or note


def note_in(text: str | None) -> str | None:
    return text and text.rpartition(_HEADING)[2]


def without_note(text: str) -> str:
    """A result of a result holds only its own recipe."""
    own = text.partition(_HEADING)[0]
    return "" if own.startswith("{") and f'"{NOTE_KEY}"' in own else own
