"""The "Measure" widget. Only `dock` and `views` need a window."""
