"""Sites at the far end of a broker: keys, pulling, pushing and retraining. See docs/fleet.md."""
