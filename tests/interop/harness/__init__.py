"""Real peers for the gateway, each on a free loopback port. `conftest.py` has the fixtures."""
