"""Real parts for the tests: brokers, subscribers and processes, all on loopback."""
