"""From the arguments of a call to a recipe, and from a recipe to a result."""
