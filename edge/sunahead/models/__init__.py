"""Inference in numpy, and the model file."""
