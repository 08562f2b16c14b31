"""What the model of a microcontroller stands on.

peripheral.py  a peripheral, whose behaviour is hooked to its registers by name, and what all of them share
addresses.py   which register answers at an address
cpu.py         the core, as peripherals reach it. A bridge supplies it
wires.py       the board, as peripherals reach it. A bridge supplies that too
"""
