"""A field unit's end of forwarding."""
