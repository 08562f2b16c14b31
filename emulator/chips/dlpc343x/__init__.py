"""DLPC3433 and DLPC3438: the display controller of DLP Pico projectors. regmaps/dlpc343x names the sources."""

from dlpemu.emulator.chips.dlpc343x.chip import Dlpc343x as CHIP

__all__ = ["CHIP"]
