"""The command's options. Those of the models come from the models' declarations."""

import argparse
import re
from dataclasses import Field, fields
from pathlib import Path
from typing import Any

from .. import __version__
from .._batch.outputs import FORMATS
from .._batch.psfs import FromFile, FromOptics, PsfSource
from .._files import FORMAT_NAMES
from .._models import MODELS
from .._noise.description import KINDS
from .._optics import diffraction
from .._run.channel import METHODS
from .._run.microscope import OPTIONS, Microscope
from .._run.recipe import Recipe
from .._run.request import ModelLike, as_model
from .._selection.choose import RULES

_EXAMPLES = """\
examples:
  napari-variational denoise cells.tif -o clean.tif
  napari-variational denoise raw/ -o clean/ --recipe cells.json --residual
  napari-variational denoise stack.tif -o clean.tif --model tgv --axes ZYX --spacing 2,0.5,0.5
  napari-variational denoise sheet.ome.zarr -o clean.ome.zarr --model tv --memory 8GB
  napari-variational denoise scan/ -o clean/ --format dicom

exit status: 0 if every input is done or was already, 1 if any failed, 2 for bad options."""
_DECONVOLVE_EXAMPLES = """\
examples:
  napari-variational deconvolve stack.nd2 -o sharp.ome.tif
  napari-variational deconvolve raw/ -o sharp/ --beads beads.tif
  napari-variational deconvolve stack.tif -o sharp.tif --spacing 0.2,0.065,0.065 \\
    --microscope widefield --na 1.4 --index 1.515 --wavelength 0.52

Here --spacing is in µm. The default and the convex models with a squared error deconvolve."""


def model_fields() -> dict[str, Field[Any]]:
    """Each field that any model has."""
    return {item.name: item for model in reversed(MODELS.values()) for item in fields(model)}


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in re.split(r"[,:x\s]+", text.strip())]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a list of numbers such as 2,0.5,0.5"
        ) from None


def _noise(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text


class _Joined(argparse.Action):
    """Takes ``2,1,1`` and ``2 1 1`` alike."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        setattr(namespace, self.dest, [number for part in values for number in part])


def _add_inputs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help=f"a {FORMAT_NAMES} file, or a folder of them",
    )
    group = parser.add_argument_group("geometry (by default, from each file)")
    group.add_argument(
        "--axes",
        help="a letter of T, C, Z, Y, X, S for each axis, such as TZYX; stacks numbered planes",
    )
    group.add_argument(
        "--spacing",
        nargs="+",
        type=_numbers,
        action=_Joined,
        metavar="STEP",
        help="the spacing to smooth with along Z, Y, X, or in the order of --axes; e.g. 2,0.5,0.5",
    )


def _add_model_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("model parameters (see the models command)")
    for name, item in model_fields().items():
        flag = flag_of(name)
        users = [m for m in MODELS if name in MODELS[m].__dataclass_fields__]
        if "least" in item.metadata:
            text = f"{item.metadata['help']} By default measured. For {', '.join(users)}."
            group.add_argument(flag, type=float, metavar="X", help=text)
            continue
        if "typical" in item.metadata:
            group.add_argument(
                flag, type=float, metavar="W", help="larger is smoother; by default automatic"
            )
            continue
        choices = list(item.metadata["choices"])
        listed = f" One of {', '.join(choices[:5])}{', …' * (len(choices) > 5)}." if choices else ""
        text = f"{item.metadata['help']}{listed} For {', '.join(users)}."
        action = argparse.BooleanOptionalAction if isinstance(item.default, bool) else "store"
        group.add_argument(flag, action=action, help=text)


def _add_denoise(parser: argparse.ArgumentParser) -> None:
    _add_inputs(parser)
    parser.add_argument(
        "-o", "--output", type=Path, required=True, help="a folder, or for one input a file"
    )
    group = parser.add_argument_group("smoothing")
    which = group.add_mutually_exclusive_group()
    which.add_argument("--model", choices=["auto", *MODELS], metavar="NAME", help="by default auto")
    which.add_argument(
        "--recipe", type=Path, metavar="FILE", help="repeat a saved recipe, or an earlier output's"
    )
    group.add_argument(
        "--across",
        metavar="AXES",
        help="T, C or TC: let time points or channels help each other; with the default model",
    )
    group.add_argument(
        "--strength", type=float, default=1.0, help="multiplies the automatic smoothing"
    )
    group.add_argument(
        "--noise", type=_noise, default="auto", help=f"a Gaussian σ, or one of {', '.join(KINDS)}"
    )
    group.add_argument(
        "--noise-map", type=Path, metavar="FILE", help="an image of the noise's σ at each pixel"
    )
    group.add_argument(
        "--select", choices=RULES, default="auto", metavar="RULE", help=", ".join(RULES)
    )
    group.add_argument(
        "--solver", default="auto", help="a paper's algorithm instead of the tuned one"
    )
    group.add_argument("--tol", type=float, help="the solver's relative error; 0.01")
    group.add_argument("--max-iter", type=int, metavar="N", help="the most iterations")
    _add_model_options(parser)
    group = parser.add_argument_group("output")
    group.add_argument(
        "--format", choices=FORMATS, help="in a folder; by default the input's, or tiff"
    )
    group.add_argument(
        "--dtype", help="float32 by default; 'same' or an integer type rounds and clips"
    )
    group.add_argument(
        "--residual", action="store_true", help="also write what was removed, as NAME_residual"
    )
    group.add_argument(
        "--overwrite", action="store_true", help="replace outputs that exist; never an input"
    )
    group.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    group = parser.add_argument_group("resources")
    group.add_argument(
        "--memory", metavar="SIZE", help="working memory, such as 4GB; larger images are tiled"
    )
    group.add_argument("--workers", type=int, metavar="N", help="threads; by default all cores")
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help="solve on this dask.distributed cluster"
    )


def _add_deconvolve(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the PSF (by default, computed from each file's optics)")
    which = group.add_mutually_exclusive_group()
    which.add_argument(
        "--psf", type=Path, metavar="FILE", help="an image of it, which may have channels"
    )
    which.add_argument(
        "--beads", type=Path, metavar="FILE", help="measure it on this image of beads"
    )
    group.add_argument("--microscope", choices=diffraction.KINDS)
    group.add_argument("--na", type=float, help="the objective's numerical aperture")
    group.add_argument("--index", type=float, help="the immersion's refractive index")
    group.add_argument("--pinhole", type=float, metavar="AU", help="its diameter in Airy units")
    for name, light in (("wavelength", "emitted"), ("excitation", "exciting")):
        text = f"that of the {light} light in µm: one, or one for each channel"
        group.add_argument(flag_of(name), type=_numbers, metavar="UM", help=text)
    _add_denoise(parser)


def chosen_psf(options: argparse.Namespace, model: ModelLike) -> PsfSource | None:
    """Where the deconvolve command gets the PSF. None is the recipe's own."""
    given = {name: value for name in OPTIONS if (value := getattr(options, name)) is not None}
    if path := options.psf or options.beads:
        if given:
            flags = ", ".join(map(flag_of, given))
            raise ValueError(f"{flags} cannot change a measured PSF. Leave one or the other out.")
        return FromFile.read(path, has_beads=options.beads is not None)
    if not given and isinstance(model, Recipe) and model.blurs:
        return None
    lists = {name: value for name, value in given.items() if isinstance(value, list)}
    count = max(map(len, lists.values()), default=1)
    if any(len(values) not in (1, count) for values in lists.values()):
        raise ValueError(
            "--wavelength and --excitation differ in length. Give one for each channel."
        )
    each = ({name: values[c % len(values)] for name, values in lists.items()} for c in range(count))
    return FromOptics(tuple(Microscope(**given | own) for own in each))


def all_flags() -> set[str]:
    """The long flags of the denoise and deconvolve commands."""
    command = argparse.ArgumentParser()
    _add_deconvolve(command)
    return set(map(flag_of, vars(command.parse_args(["input", "--output", "output"]))))


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="napari-variational",
        description="Denoise or deconvolve 2-D, 3-D and time-lapse images, with nothing to tune.",
    )
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, **options: Any) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=text, description=text.capitalize() + ".", allow_abbrev=False, **options
        )

    _add_denoise(
        command(
            "denoise",
            "denoise files or folders",
            epilog=_EXAMPLES,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
    )
    _add_deconvolve(
        command(
            "deconvolve",
            "remove the blur and the noise from files or folders",
            epilog=_DECONVOLVE_EXAMPLES,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
    )
    estimate = command("estimate", "report the noise of each channel")
    _add_inputs(estimate)
    estimate.add_argument(
        "--kind", choices=["auto", *KINDS], default="auto", help="the kind of noise to fit"
    )
    estimate.add_argument("--method", choices=METHODS, default="auto", help="how to measure σ")
    estimate.add_argument("--json", action="store_true", help="print JSON")
    command("models", "list the models, their parameters and their solvers")
    demo = command(
        "demo", "denoise a built-in sample: in napari, or without a display into a picture"
    )
    demo.add_argument(
        "-o", "--output", type=Path, help="write the picture here, and do not open napari"
    )
    demo.add_argument("--overwrite", action="store_true", help="replace the picture if it exists")
    return top


def chosen_model(options: argparse.Namespace) -> ModelLike:
    """The model or recipe that the options describe."""
    given = {
        name: value for name in model_fields() if (value := getattr(options, name)) is not None
    }
    flags = {name: flag_of(name) for name in given}
    if options.recipe:
        if given:
            raise ValueError(
                f"{', '.join(flags.values())} cannot change a recipe. Use --strength, or --model."
            )
        return Recipe.load(options.recipe)
    if given and options.model in (None, "auto"):
        raise ValueError(
            f"{', '.join(flags.values())} needs a model. Add, for example, --model tv."
        )
    model = type(as_model(options.model or "auto"))
    for name in given:
        if name not in model.__dataclass_fields__:
            raise ValueError(f"{model.name} has no {flags[name]}. See: napari-variational models")
    return model(**given)
