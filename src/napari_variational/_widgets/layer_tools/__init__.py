"""What napari layers mean and where they lie. Nothing here needs a window."""
