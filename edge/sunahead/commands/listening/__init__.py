"""Listen to the devices for a while, and say what each gives or why it gives nothing. For `probe` and `check`."""
