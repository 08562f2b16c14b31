"""Serving a board: the link protocol on TCP ports and ptys."""
