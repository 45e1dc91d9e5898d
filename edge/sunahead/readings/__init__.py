"""Samples become interval means, and are kept."""
