"""Finds what files and folders hold: the images, and everything that is left out."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from .._atomic import DRAFT_SUFFIX
from .._files import FORMAT_NAMES, is_store, planes, suffix_of
from .._files.dataset import NotAnImage
from .._files.opening import FileSet, file_sets, with_stacks
from .._files.stores import outermost
from .._messages import bad_file
from .methods_file import is_methods_file


@dataclass(frozen=True, kw_only=True)
class Input(FileSet):
    name: Path
    """Where its result goes within an output folder, without the ending."""
    is_optional: bool = False
    """Whether it was found in a folder, and so may be left out if it is no image."""

    @property
    def is_left_out(self) -> bool:
        return self.is_optional and isinstance(self.fault, NotAnImage)


def _walk(
    folder: Path, root: Path, output: Path | None, seen: set[Path]
) -> Iterator[tuple[Path, Exception | None]]:
    """Each file and store at any depth, with the reason if it is not to be opened."""
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        yield folder, error
        return
    for path in paths:
        real = Path(os.path.realpath(path))
        if path.name.startswith("."):
            if not path.name.endswith(DRAFT_SUFFIX):
                yield path, NotAnImage("it is hidden.")
        elif real == output:
            yield path, NotAnImage("it is the output.")
        elif not os.path.exists(path) and not suffix_of(path):
            yield path, NotAnImage("it is a link to nothing.")
        elif not os.path.isdir(path) or is_store(path):
            yield path, None
        elif real in seen or (
            path.is_symlink() and (real.is_relative_to(root) or root.is_relative_to(real))
        ):
            yield path, NotAnImage(f"it leads to {real}, whose images would be done twice.")
        else:
            seen.add(real)
            yield from _walk(path, root, output, seen)


def _stem(name: Path) -> Path:
    return name.parent / name.name[: len(name.name) - len(suffix_of(name))]


def _own_name(path: Path) -> Path:
    """A given path's name. That of a well or a field starts with its plate's."""
    if not is_store(path) or suffix_of(path):
        return _stem(Path(path.name))
    real = path.resolve()
    store = outermost(real)
    return Path("_".join([_stem(Path(store.name)).name, *real.relative_to(store).parts]))


def _stacked(sets: list[FileSet], ndim: int, is_wanted: Callable[[FileSet], bool]) -> list[FileSet]:
    alone = {its.paths[0]: its for its in sets}
    found = []
    for its in with_stacks(sets, ndim):
        is_kept = its.kind != "planes" or is_wanted(its)
        found += [its] if is_kept else [alone[path] for path in its.paths]
    return found


def find(
    paths: Sequence[Path],
    skip: Path | None = None,
    ndim: int | None = None,
    is_stack: Callable[[FileSet], bool] = lambda _: True,
) -> list[Input]:
    """Everything in ``paths`` and their folders but ``skip``: the images, then what is left out.

    Numbered files with fewer axes than ``ndim`` are the planes of a stack, if ``is_stack`` agrees.
    """
    names: dict[Path, Path] = {}
    faults: dict[Path, Exception] = {}
    contents: dict[Path, list[Path]] = {}
    for given in paths:
        if not given.is_dir() or is_store(given):
            names.setdefault(given, _own_name(given))
            continue
        contents[given] = []
        for path, fault in _walk(given, given.resolve(), skip and skip.resolve(), set()):
            contents[given].append(path)
            names.setdefault(path, _stem(path.relative_to(given)))
            faults |= {path: fault} if fault else {}
    texts = set(filter(is_methods_file, names))  # A pattern such as out/* names one too.
    faults |= {
        path: NotAnImage("it is the methods text of a batch.") for path in names if path in texts
    }
    sets = file_sets([path for path in names if path not in faults])
    sets = _stacked(sets, ndim, is_stack) if ndim else sets
    sets += [FileSet((path,), fault=fault) for path, fault in faults.items()]
    volumes = Counter(its.paths[0].parent for its in sets if its.kind != "file" and its.paths[1:])

    def name_of(its: FileSet) -> Path:
        name, folder = names[its.paths[0]], its.paths[0].parent
        if its.kind == "file" or len(its.paths) == 1:
            return name
        if volumes[folder] == 1:
            return name.parent if name.parent.name else Path(folder.resolve().name)
        return name.with_name((its.kind == "planes" and planes.stem_of(its.paths)) or name.name)

    given_paths = set(paths) - texts
    inputs = [
        Input(
            its.paths,
            its.kind,
            its.fault,
            name=name_of(its),
            is_optional=its.paths[0] not in given_paths,
        )
        for its in sets
    ]
    used = {path for its in inputs if not its.is_left_out for path in its.paths}
    for folder, inside in contents.items():
        if used.isdisjoint(inside):
            fault = bad_file("the folder holds no image.", f"Give {FORMAT_NAMES}.")
            inputs.append(Input((folder,), fault=fault, name=Path(folder.resolve().name)))
    return sorted(inputs, key=lambda its: its.is_left_out)
