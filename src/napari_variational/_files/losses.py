"""Sentences on what a format has no room for. Each writer picks those that apply to it."""

from collections.abc import Collection, Iterator

from .._messages import Message, Setting
from .dataset import Dataset, origin_of


def of_unknown_steps(like: Dataset, format_name: str) -> Iterator[str]:
    missing = [a for a in "ZYX" if like.size(a) > 1 and a not in like.steps]
    if missing and like.steps.keys() & set("ZYX"):
        yield Message(
            f"the file states no {' or '.join(missing)} step, and {format_name} shows a missing "
            "one as 1.",
            ("To give it, ", Setting("spacing"), ". Or write an OME-TIFF."),
            kind="format",
        )


def of_orientation(like: Dataset, format_name: str) -> Iterator[str]:
    """For a format with only steps and an origin, whose axes are read as right, front and top."""
    if like.affine is not None and not origin_of(like.affine):
        lost = "orientation" if like.origin else "orientation and position"
        yield (
            f"{format_name} has no room for the image's {lost} in the scanner, so the result does "
            "not say which side is left or front. Write NIfTI, NRRD or DICOM to keep that."
        )


def of_start_time(like: Dataset, format_name: str) -> Iterator[str]:
    if start := like.origin.get("T"):
        yield (
            f"{format_name} has no room for the start time of {start:g} s. NIfTI and OME-Zarr "
            "keep it."
        )


def of_polarity(like: Dataset, format_name: str) -> Iterator[str]:
    if like.min_is_white:
        yield (
            f"the file's lowest value is white (min-is-white), which {format_name} cannot say, so "
            "the result will show as a negative. Its values are right; a TIFF keeps the polarity."
        )


def of_row_order(like: Dataset, format_name: str) -> Iterator[str]:
    """For a format whose first row is shown at the top."""
    if like.rows_run_up:
        yield (
            f"the file's first row is its bottom one, and {format_name} shows it at the top. The "
            "rows keep their stored order, so the result looks upside down beside the source in "
            "Fiji (Bio-Formats) or IMOD. Flip it vertically there."
        )


def of_colour_tables(like: Dataset, format_name: str) -> Iterator[str]:
    """For a format that has one colour for each channel."""
    if like.colour_tables:
        yield (
            f"{format_name} has no room for the file's colour table, so the result will show in "
            "other colours, or as a negative. Its values are right; an ImageJ TIFF keeps the table."
        )


def of_colours(like: Dataset, format_name: str) -> Iterator[str]:
    """For a format that has neither channel colours nor tables."""
    yield from of_colour_tables(like, format_name)
    if like.channel_colours and not like.colour_tables:
        yield f"{format_name} has no room for the channels' colours. TIFF and OME-Zarr keep them."


def of_metadata(like: Dataset, carried: Collection[str]) -> Iterator[str]:
    """One sentence on all that is lost if only the dataset's fields ``carried`` are written."""
    held = {
        "optics": ["the optics"] if like.optics else [],
        "diffusion": ["the diffusion gradients"] if like.diffusion else [],
        "value_unit": [f"the unit of the values ({like.value_unit})"] if like.value_unit else [],
        "bids": [key for key in like.bids if not (key == "Units" and like.value_unit)],
        "native": like.native,
    }
    lost = [name for field, names in held.items() if field not in carried for name in names]
    lost = [name for name in lost if name not in carried]  # A writer may keep only some.
    if lost:
        advice = " An OME-TIFF (.ome.tif) keeps the optics." if "the optics" in lost else ""
        names = ", ".join(lost)
        yield f"this format has no place for some of the source's metadata: {names}.{advice}"
