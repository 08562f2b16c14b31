"""DLPC230-Q1: the DMD controller, with a model of what its firmware shows to the host and the board."""

from dlpemu.emulator.chips.dlpc230.chip import Dlpc230 as CHIP

__all__ = ["CHIP"]
