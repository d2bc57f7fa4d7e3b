"""A program for each client library, and the upstream that they talk to. Each prints JSON."""
