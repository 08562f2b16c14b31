"""The live panel: one page, and a bridge between its WebSocket and the link protocol."""
