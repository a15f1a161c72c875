"""The widgets' words: options by their controls' names, and numbers as they are typed."""

import re

from .._messages import Option, Setting, in_python, worded

_NOUNS = {
    "across": "“use neighbouring time points” or “use the other channels”",
    "dtype": "the output type",
    "noise_map": "the noise map",
    "psf": "the PSF",
    "strength": "the strength",
    "weight_map": "the weight map",
}
_TICKED = {
    Setting("across", "T"): "use neighbouring time points",
    Setting("across", "C"): "use the other channels",
    Setting("overwrite", True): "replace existing results",
    Setting("residual", True): "write residuals too",
}


def typed_number(name: str, typed: str) -> float:
    try:
        return float(typed.replace(",", "."))
    except ValueError:
        raise ValueError(f"{name} is “{typed}”. Type a number, such as 0.004 or 2e3.") from None


def typed_numbers(name: str, typed: str) -> tuple[float, ...]:
    return tuple(typed_number(name, part) for part in re.split(r"[,;:\s]+", typed) if part)


def _as_control(part: Option | Setting) -> str:
    match part:
        case Option(name):
            return _NOUNS.get(name, name)
        case Setting() if part in _TICKED:
            return f"tick “{_TICKED[part]}”"
        case Setting("axes", letters):
            return f"type {letters or 'the right letters'} under Options > Axes"
        case Setting("spacing", None):
            return "set the layer's scale"
        case Setting("spacing", tuple(steps)):
            return (
                f"open it, and type {', '.join(f'{s:.5g}' for s in steps)} under Options > Spacing"
            )
        case Setting("noise", str(kind)):
            return f"set Noise to {kind.title()}"
        case Setting("sigma"):
            return "type its σ under Options > Known σ"
        case Setting("dtype", "float32" | "float64"):
            return "choose floating point as the output type"
        case Setting("dtype", dtype):
            return f"choose {dtype} as the output type"
        case Setting("lazy"):
            return "run on the current volume, or use Denoise folder"
    return in_python(part)


def for_widgets(said: str | BaseException, has_strength: bool = True) -> str:
    """In a model's own widget, which lacks ``has_strength``, the weights stand for the strength."""

    def spelling(part: Option | Setting) -> str:
        is_absent = part == Option("strength") and not has_strength
        return "the weights" if is_absent else _as_control(part)

    return worded(said, spelling)
