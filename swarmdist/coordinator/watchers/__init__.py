"""Noticing that a result may be wrong."""
