"""Telling the faults of machines from the failures of designs."""
