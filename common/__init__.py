"""Errors, values and files as people write them. Every other layer may use these."""
