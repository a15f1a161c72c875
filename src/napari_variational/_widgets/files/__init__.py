"""Opening and saving in napari, through the same code as the command."""
