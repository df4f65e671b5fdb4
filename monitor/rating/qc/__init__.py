"""Quality tests: the flags that depend on the readings around a reading. `suite.py` lists them."""
