"""A history, or a user's export, becomes a series of readings.

sheets -> header -> table (stamps, numbers) -> recognition (vocabulary) -> tracks (clock, counters) -> merge
"""
