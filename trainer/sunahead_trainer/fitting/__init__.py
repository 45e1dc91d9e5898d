"""A history becomes a model."""
