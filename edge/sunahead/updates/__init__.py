"""What an operator can do through the broker: fetch the history, and replace the model. See docs/fleet.md."""
