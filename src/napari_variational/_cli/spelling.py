"""How the command spells the options that a message names."""

from functools import cache

from .._messages import Option, Setting, in_python, worded
from .arguments import all_flags, flag_of

_flags = cache(all_flags)


def _as_flag(part: Option | Setting) -> str:
    if part.name == "sigma":
        return "give the noise's σ with --noise"
    flag = flag_of(part.name)
    if flag not in _flags():
        return in_python(part)
    if isinstance(part, Option):
        return flag
    if part.value is None or part.value is True:
        return f"pass {flag}"
    if isinstance(part.value, tuple):
        return f"pass {flag} {','.join(f'{number:.10g}' for number in part.value)}"
    return f"pass {flag} {part.value}"


def for_command(said: str | BaseException) -> str:
    return worded(said, _as_flag)
