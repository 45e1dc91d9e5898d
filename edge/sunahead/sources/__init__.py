"""The site's devices and their readings: ports, topics, polling, range checks and averaging."""
