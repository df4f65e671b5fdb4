"""Saves what can be read of a damaged SQLite store into a sound one."""
