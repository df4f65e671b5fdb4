"""What the daemon tells the outside: notices, MQTT topics, relays, and scheduled summaries and reports."""
