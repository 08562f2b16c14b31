"""Scenarios: short text files that set, inject and expect."""
