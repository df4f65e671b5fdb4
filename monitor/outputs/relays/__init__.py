"""Switches relays on GPIO pins."""
