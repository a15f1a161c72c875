"""The napari plugin. Only this package imports napari, magicgui or Qt.

Imports point down this list:

- `docks`: the widgets that the manifest names, one to a file. `measure` and `deconvolve` are two
  more, each with the parts that only it uses.
- `panels`: the parts that widgets are composed of.
- `scripting`: `add_denoised`, and the script that Copy Python gives.
- `runs`: the state, without Qt: each run's inputs, findings and result layers.
- `files`: the reader, the writers and the commands of the File menu.
- `layer_tools`: a layer's axes, place and provenance.
- `qt`, `spelling`: controls, plots, background work, and messages in the controls' terms.
- `csv_files`: tables as files, and the button that saves one.
"""
