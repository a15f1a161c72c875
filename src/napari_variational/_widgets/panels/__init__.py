"""The parts that widgets are composed of. They show the state in `runs`, and keep none of it.

A widget is a `base.Panel`, whose `shell.Shell` it hands to each part. `input_controls` says what
to work on, and `denoiser` adds Preview, Run and all that is about a result.
"""
