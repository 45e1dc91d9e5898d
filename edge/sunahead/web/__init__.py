"""The page and the HTTP API, served from a snapshot that the loop hands over with each forecast."""
