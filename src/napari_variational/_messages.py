"""Errors and warnings as values: a kind, a place, a cause and a remedy.

A message that names an option holds it as an `Option` or a `Setting`. The API, the command and the
widgets each have a `Spelling` for those. An error is of a built-in type, with a `Message` as its
only argument. That is how a refusal is told from a bug.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self, overload


@dataclass(frozen=True)
class Option:
    """An option as a noun, by its keyword: ``max_iter``, which the command spells --max-iter."""

    name: str
    in_prose: str = field(default="", compare=False)
    """What the API says in place of the keyword, if anything."""


@dataclass(frozen=True)
class Setting:
    """An instruction to set an option, verb included: ``pass axes="TYX"``.

    Without a value, the choice of one is the reader's.
    """

    name: str
    value: object = None
    in_prose: str = field(default="", compare=False)


Part = str | Option | Setting
Text = Part | tuple[Part, ...]
Spelling = Callable[[Option | Setting], str]

_WITHOUT_KEYWORD = {"sigma": "give the noise's σ", "lazy": "use denoise_lazy, or the command line"}
"""Settings that no keyword is named after."""


def in_python(part: Option | Setting) -> str:
    """The API's spelling."""
    if part.in_prose:
        return part.in_prose
    if isinstance(part, Option):
        return part.name
    if part.name in _WITHOUT_KEYWORD:
        return _WITHOUT_KEYWORD[part.name]
    if part.value is None:
        return f"pass {part.name}="
    value = f'"{part.value}"' if isinstance(part.value, str) else part.value
    return f"pass {part.name}={value}"


def _parts(text: Text) -> tuple[Part, ...]:
    return tuple(part for part in (text if isinstance(text, tuple) else (text,)) if part)


def _spelled(parts: tuple[Part, ...], spelling: Spelling) -> str:
    text = ""
    for part in parts:
        words = part if isinstance(part, str) else spelling(part)
        starts_sentence = isinstance(part, Setting) and (not text or text.endswith(". "))
        text += capitalised(words) if starts_sentence else words
    return text


def _sentences(cause: tuple[Part, ...], remedy: tuple[Part, ...], spelling: Spelling) -> str:
    return " ".join(_spelled(parts, spelling) for parts in (cause, remedy) if parts)


class Message(str):
    """As a string, it is the cause and then the remedy, in the API's spelling.

    Formatting it into another string loses its parts. Use `prefixed` for that.
    """

    cause: tuple[Part, ...]
    remedy: tuple[Part, ...]
    kind: str
    """What it is about. Of an error: "argument"; "image", for values or a shape that the run cannot
    take; "file", for an input; "format", for what an output cannot hold; "output", for its path;
    "system", for disks, memory, libraries and clusters; or "bug". `_assess.findings` has more."""
    place: object
    """The argument's name, the file's path or the like, where that is known."""

    def __new__(cls, cause: Text, remedy: Text = (), *, kind: str, place: object = None) -> Self:
        cause, remedy = _parts(cause), _parts(remedy)
        message = super().__new__(cls, _sentences(cause, remedy, in_python))
        message.cause, message.remedy, message.kind, message.place = cause, remedy, kind, place
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), kind=self.kind), (self.cause, self.remedy), vars(self)

    @property
    def changes(self) -> dict[str, object]:
        """The keywords that the remedy sets. Of two values for one, the first is the likelier."""
        settings = [part for part in self.remedy if isinstance(part, Setting)]
        return {its.name: its.value for its in reversed(settings) if its.value is not None}


@overload
def prefixed(label: str, text: Message) -> Message: ...
@overload
def prefixed(label: str, text: str) -> str: ...
def prefixed(label: str, text: str) -> str:
    """``label + text``, which is a `Message` if ``text`` is."""
    if not isinstance(text, Message):
        return label + text
    return Message((label, *text.cause), text.remedy, kind=text.kind, place=text.place)


def text_of(raised: BaseException) -> str:
    """An error's or a warning's `Message`, or else its plain text."""
    first = raised.args[0] if raised.args else None
    return first if isinstance(first, Message) else str(raised)


def names_its_cause(error: Exception) -> bool:
    """Whether it is a refusal or the system's. A library's ``OSError`` for damage has no errno."""
    of_system = ImportError | MemoryError | FileNotFoundError | PermissionError
    has_errno = bool(getattr(error, "errno", None))
    return isinstance(text_of(error), Message) or isinstance(error, of_system) or has_errno


def worded(said: str | BaseException, spelling: Spelling) -> str:
    """A text, an error or a warning, with any options in that spelling."""
    text = said if isinstance(said, str) else text_of(said)
    return _sentences(text.cause, text.remedy, spelling) if isinstance(text, Message) else str(text)


def capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]


def bad_argument(
    name: str, complaint: Text, remedy: Text = (), error: type[Exception] = ValueError
) -> Exception:
    """An error that starts with the argument's name, and goes on with the ``complaint``."""
    cause = (Option(name), " ", *_parts(complaint))
    return error(Message(cause, remedy, kind="argument", place=name))


def bad_image(cause: Text, remedy: Text = ()) -> ValueError:
    """The image's values or shape do not suit the run that was asked for."""
    return ValueError(Message(cause, remedy, kind="image"))


def bad_file(cause: Text, remedy: Text = ()) -> ValueError:
    """An input is damaged, or is of a sort that is not read."""
    return ValueError(Message(cause, remedy, kind="file"))


def bad_format(cause: Text, remedy: Text = ()) -> ValueError:
    """The output's format cannot hold the image."""
    return ValueError(Message(cause, remedy, kind="format"))
