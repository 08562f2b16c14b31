"""How a microcontroller is wired to a board: a board file's [mcu] table, as plain data."""

from dataclasses import dataclass, field

from dlpemu.emulator.core.findings import Rules

NAME = "mcu"  # in place of a chip's, in its findings
RULES = Rules(
    violations=(
        "chip-select-early",
        "clock-off",
        "clock-range",
        "dma-address",
        "flash-latency",
        "flash-refused",
        "interrupts-off",
        "pin-conflict",
        "stuck",
    ),
    warnings=(
        "adc-input",
        "can-alone",
        "clock-off-harmless",
        "clock-range-brief",
        "console-overrun",
        "dma-flags",
        "flash-not-erased",
        "mode-fault",
        "pin-function",
        "self-reset",
        "unmodelled",
        "watchdog-reset",
    ),
    notices=("crystal", "reset-loop"),
)


@dataclass
class Wiring:
    part: str = ""
    console: str = ""  # the UART that goes to standard output
    crystal: int = 0  # Hz; 0 if the file does not say
    spi: dict[str, dict[str, str]] = field(default_factory=dict)  # by controller and chip select pin: a port
    i2c: dict[str, str] = field(default_factory=dict)  # by controller: a port
    pins: dict[str, str] = field(default_factory=dict)  # by pin: a chip's or the bench's pin, or a voltage
