"""The real Home Assistant and EMHASS against a real agent. `make consumers` runs this, and CI does not."""
