"""TIFF, with the metadata of ImageJ, OME and the instruments whose formats are TIFF inside."""

from .reading import describe, members, note, read
from .writing import carried, create, losses

__all__ = ["carried", "create", "describe", "losses", "members", "note", "read"]
