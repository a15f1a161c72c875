"""NRRD. pynrrd parses the fields' values; it has no lazy arrays, and no data in several files."""

from .reading import members, note, read
from .writing import carried, create, losses

__all__ = ["carried", "create", "losses", "members", "note", "read"]
