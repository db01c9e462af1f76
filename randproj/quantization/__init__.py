"""A few bits for each coordinate of a randomly rotated row."""
