"""Instants, calendar periods, and a system clock that may be wrong."""
