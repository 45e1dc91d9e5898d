"""The page, as pure functions from a snapshot to HTML and SVG."""
