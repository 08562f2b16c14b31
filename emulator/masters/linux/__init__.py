"""What Linux's spidev, i2c-dev and GPIO drivers would do for a program, done once for every front end.

kernel.py takes a forwarded system call to an open File. The drivers follow Linux 6.1's.
"""
