"""The container of a saved file, and the checks of what a class stores in it."""
