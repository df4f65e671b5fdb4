"""Publishes readings, totals and alarms over MQTT."""
