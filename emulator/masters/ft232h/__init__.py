"""An FT232H that is wired to the board, for programs whose libusb is the stand-in.

device.py   the chip: its requests, its buffers and its modes, with protocols/mpsse.py inside
wiring.py   its pins, which reach the board's pins, and its buses through spi.py and i2c.py
"""
