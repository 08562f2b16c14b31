"""DLPA3000: power management and LED driver of DLP Pico projectors. Source: TI data sheet ZHCSE87."""

from dlpemu.emulator.chips.dlpa3000.chip import Dlpa3000 as CHIP

__all__ = ["CHIP"]
