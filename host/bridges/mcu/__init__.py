"""Unedited Cortex-M firmware in QEMU, which supplies the core. The peripherals are in emulator/masters. Linux only.

firmware.py starts a run, and bridge.py answers the CPU through cpu.py and plugin.c.
"""
