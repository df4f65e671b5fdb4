"""Readings from a serial line, Modbus or SDI-12."""
