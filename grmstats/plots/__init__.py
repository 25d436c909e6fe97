"""Pictures and graphs of a `Record`."""
