"""A register-level emulator of TI's DLP chips. The Python API is in dlpemu.host."""
