"""The plugin's state. It imports no Qt, and outlives every widget.

`typed` is what the user has said of a layer, and `inputs` a layer as it is to be run. `findings`
are what a run found, `history` holds them with their layers, and `report` derives the rest.
"""
