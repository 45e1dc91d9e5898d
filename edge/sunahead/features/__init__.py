"""Readings become model inputs. The trainer calls this same code."""
