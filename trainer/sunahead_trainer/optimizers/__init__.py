"""Population optimizers. Each is a function that spends a `Search`'s budget by its own published rule."""
