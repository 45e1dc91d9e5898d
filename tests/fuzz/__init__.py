"""What `make fuzz` runs. Start at targets.py."""
