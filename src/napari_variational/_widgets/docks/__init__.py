"""The widgets that the manifest names, one to a file."""
