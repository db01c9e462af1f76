"""Checks of scalar arguments, seeds and their streams, and public naming."""
