"""A read-only Modbus TCP server, for a PLC or SCADA to poll."""
