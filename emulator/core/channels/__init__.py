"""The host's other side: serial lines and CAN buses, whose far end is the bench. docs/channels.md is the manual.

A master attaches to the host end with `channel.attach()`, and gets an end to send through.
The bench calls `channel.send()`, and hears the host through `channel.listeners`.
words.py turns what users write into those calls.
"""
