"""LoRaWAN: the network servers' messages, and the raw bytes of each maker's sensors."""
