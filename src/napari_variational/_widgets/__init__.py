"""The napari plugin. Only this package imports napari, magicgui or Qt.

Imports point down this list:

- `docks`: the widgets that the manifest names, one to a file.
- `panels`: their base classes.
- `scripting`: `add_denoised`, and the script that Copy Python gives.
- `runs`: a run's inputs, findings and result layers, and the preview.
- `files`: the reader, the writers and the commands of the File menu.
- `layer_tools`: a layer's axes, place and provenance.
- `qt`, `spelling`: controls, plots, background work, and messages in the controls' terms.
"""
