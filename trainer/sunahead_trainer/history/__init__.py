"""A history file becomes a series of readings."""
