"""Readings that arrive through an MQTT broker."""
