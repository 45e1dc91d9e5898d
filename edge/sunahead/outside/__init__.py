"""An outside weather forecast: taking one in, and fetching one."""
