"""The write side. `transaction.py` lists the steps that a reading goes through."""
