"""The flags that say how to read a user's files. Nothing heavy is imported here, so that --help is quick."""

from argparse import ArgumentParser


def add_reading_flags(parser: ArgumentParser) -> None:
    """For import, and for every command that takes a history."""
