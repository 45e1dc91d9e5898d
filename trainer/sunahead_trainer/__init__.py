"""The Sunahead trainer: fitting, evaluation, the simulator and the demo. It has commands, and no public Python API."""

__all__: list[str] = []
