"""The base classes of the widgets, each built on the one before.

`base.Panel`, `layer_choice.LayerPanel`, `result_actions.ResultPanel`, `preview_and_run.RunPanel`.
"""
