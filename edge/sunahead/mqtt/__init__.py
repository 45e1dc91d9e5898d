"""The broker connection, and what is said over it."""
