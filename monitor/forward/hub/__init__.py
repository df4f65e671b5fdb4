"""The hub's end of forwarding."""
