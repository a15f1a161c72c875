"""What programs may rely on is listed in public_surface.txt. A released line is never removed.

To list something new, run: python tests/test_public_surface.py > tests/public_surface.txt
"""

import dataclasses
import inspect
from pathlib import Path

import yaml

import napari_variational as nv
from napari_variational._cli.arguments import parser


def arguments(name, function):
    position = 0
    for each in inspect.signature(function).parameters.values():
        place = "" if each.kind == each.KEYWORD_ONLY else f"#{(position := position + 1)} "
        default = "" if each.default is each.empty else f"={each.default!r}"
        yield f"{name}({place}{each.name}{default})".replace(repr(nv.__version__), "VERSION")


def members(name, value):
    yield name
    if inspect.ismodule(value):
        for inner in value.__all__:
            yield from members(f"{name}.{inner}", getattr(value, inner))
    elif dataclasses.is_dataclass(value):
        yield from arguments(name, value)
        for inner in (inner for inner in dir(value) if not inner.startswith("_")):
            if inspect.isroutine(getattr(value, inner)):
                yield from members(f"{name}.{inner}", getattr(value, inner))
            elif inner not in value.__dataclass_fields__ or inner == "name":
                constant = getattr(value, inner)
                yield f"{name}.{inner}" + f" = {constant!r}" * isinstance(constant, str)
    elif inspect.isroutine(value):
        yield from arguments(name, value)


def flags(name, command):
    for action in command._actions:
        for flag in action.option_strings or [action.metavar]:
            yield f"{name} {flag}"
            yield from (f"{name} {flag} {choice}" for choice in action.choices or ())
        if action.dest == "command":
            for inner, subcommand in action.choices.items():
                yield from flags(f"{name} {inner}", subcommand)


def contributions():
    manifest = yaml.safe_load(Path(nv.__file__).with_name("napari.yaml").read_text("utf-8"))
    parts = manifest["contributions"]
    yield from (f"napari command {each['id']}" for each in parts["commands"])
    yield from (f"napari widget {each['display_name']}" for each in parts["widgets"])
    yield from (f"napari sample {each['key']}" for each in parts["sample_data"])


def surface():
    return sorted({*members("nv", nv), *flags("napari-variational", parser()), *contributions()})


def test_the_public_surface_is_the_listed_one():
    listed = Path(__file__).with_name("public_surface.txt").read_text("utf-8").splitlines()
    assert not set(listed) - set(surface()), "These are released, and must keep working."
    assert not set(surface()) - set(listed), "Make these private, or list them."


if __name__ == "__main__":
    print(*surface(), sep="\n")
