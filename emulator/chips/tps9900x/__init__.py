"""TPS99002S-Q1 and TPS99000-Q1: system management and illumination. Source: the TPS99002S-Q1 data sheet."""

from dlpemu.emulator.chips.tps9900x.chip import Tps9900x as CHIP

__all__ = ["CHIP"]
