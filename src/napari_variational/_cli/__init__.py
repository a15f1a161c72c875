"""The ``napari-variational`` command."""
