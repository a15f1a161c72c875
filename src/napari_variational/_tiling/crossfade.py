"""What tasks give, and how the pieces of windows that overlap in time become whole blocks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._frame import Frame
from .._solvers.solution import Solution
from .tiles import Box


@dataclass(frozen=True)
class Piece:
    """One task's result for one tile of one frame."""

    place: Box
    array: np.ndarray
    """The input there."""
    frame: Frame | None
    solution: Solution | None
    """Both are None if no pixel is valid."""
    share: float = 1.0
    """Of the block. The rest comes from the neighbouring windows."""
    origin: tuple[int, ...] = ()
    """Where its window starts."""

    def cropped(self, core: Box) -> Piece:
        """Without the overlap. One that must wait gets copies, so that its window can be freed."""
        array = self.array if self.share == 1 else self.array.copy()
        if self.frame is None or self.solution is None:
            return replace(self, array=array)
        frame, image = self.frame.crop(core), self.solution.image[:, *core]
        if self.share != 1:
            valid = None if frame.valid is None else frame.valid.copy()
            frame, image = Frame(frame.data.copy(), frame.spacing, valid), image.copy()
        parts = {name: part[:, *core] for name, part in self.solution.components.items()}
        blurred = None if self.solution.blurred is None else self.solution.blurred[:, *core]
        solution = replace(self.solution, image=image, components=parts, blurred=blurred)
        return replace(self, array=array, frame=frame, solution=solution)


class Fader:
    """Takes pieces in any order, and gives the same blocks."""

    def __init__(self) -> None:
        self._waiting: dict[tuple[int, ...], list[Piece]] = {}

    def add(self, piece: Piece) -> Iterator[Piece]:
        """The whole block, if this piece completes it."""
        key = tuple(part.start for part in piece.place)
        pieces = self._waiting.setdefault(key, [])
        pieces.append(piece)
        if sum(piece.share for piece in pieces) > 1 - 1e-6:
            yield _faded(sorted(self._waiting.pop(key), key=lambda piece: piece.origin))


def _faded(pieces: list[Piece]) -> Piece:
    first, *others = pieces
    solution = first.solution
    if solution is None or not others:
        return replace(first, share=1.0)
    solutions = [piece.solution for piece in pieces if piece.solution]

    def mixed(name: str) -> Any:
        """As differences, so that a pixel on which all agree keeps every digit."""
        own, *rest = (getattr(each, name) for each in solutions)
        pairs = zip(others, rest, strict=True)
        return None if own is None else sum((p.share * (its - own) for p, its in pairs), own)

    faded = replace(
        solution,
        image=mixed("image"),
        blurred=mixed("blurred"),
        converged=all(each.converged for each in solutions),
        iterations=max(each.iterations for each in solutions),
    )
    return replace(first, solution=faded, share=1.0)
