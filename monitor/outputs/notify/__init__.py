"""Delivers queued notices to their recipients."""
