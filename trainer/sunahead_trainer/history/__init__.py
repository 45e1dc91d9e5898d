"""A history, or a user's export, becomes a series of readings.

file -> sheets -> header -> table (stamps, numbers) -> choice (vocabulary, units) -> tracks (clock, energy) -> merge
"""
