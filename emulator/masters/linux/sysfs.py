"""Files under /sys: small texts, and /sys/class/gpio (drivers/gpio/gpiolib-sysfs.c)."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from dlpemu.emulator.masters.linux.file import READ_ONLY, WRITE_ONLY, Call, Doorbell, Failure, File
from dlpemu.emulator.masters.linux.gpio_lines import EDGES, GpioChip, Line, Settings
from dlpemu.protocols.linux.calls import Effect
from dlpemu.protocols.linux.gpio import Changed, Flag
from dlpemu.protocols.linux.ioctl import Errno

GPIO_CLASS = "/sys/class/gpio"
_PAGE = 4096
_EDGE_NAMES = {"none": 0, "falling": Flag.EDGE_FALLING, "rising": Flag.EDGE_RISING, "both": EDGES}


class Attribute(NamedTuple):
    show: Callable[[], object] | None = None
    store: Callable[[str], None] | None = None
    exists: Callable[[], bool] = lambda: True
    readers: "list[AttributeFile] | None" = None  # for one that wakes poll() with POLLPRI


def constant(text: object) -> Attribute:
    return Attribute(lambda: text)


class AttributeFile(File):
    seekable = True

    def __init__(self, path: str, attribute: Attribute, access: int) -> None:
        super().__init__(path)
        if (access != WRITE_ONLY and not attribute.show) or (access != READ_ONLY and not attribute.store):
            raise Failure(Errno.EACCES)
        self.device, self._attribute = path, attribute
        self.sees_other_files = not attribute.show  # export
        self._text, self._urgent = b"", False
        if attribute.readers is not None:
            attribute.readers.append(self)
            self.readable = False  # an ordinary ring would keep old urgent ones from being dropped

    def attach(self, doorbell: Doorbell) -> None:
        super().attach(doorbell)
        if self._attribute.readers is not None:
            self.notify()  # as in the kernel, a value that was never read counts as new

    def release(self) -> None:
        if self._attribute.readers is not None:
            self._attribute.readers.remove(self)

    def notify(self) -> None:
        if self.doorbell:
            self._urgent = True
            self.doorbell.ring(urgent=True)

    def read(self, call: Call, address: int, size: int, offset: int | None) -> int:
        if not (self._attribute.show and self._attribute.exists()):
            raise Failure(Errno.ENODEV)
        start = self.position if offset is None else offset
        if not start or not self._text:
            if self._urgent:  # it is taken before the value is read, so that no later edge is lost with it
                self._urgent = False
                call.effects.append((Effect.TAKE_URGENT, 0, b""))
                return 0
            shown = self._attribute.show()
            self._text = shown if isinstance(shown, bytes) else f"{shown}\n".encode()
        data = self._text[start : start + size]
        call.write(address, data)
        return self._moved(len(data), offset)

    def write(self, call: Call, address: int, size: int, offset: int | None) -> int:
        if not (self._attribute.store and self._attribute.exists()):
            raise Failure(Errno.ENODEV)
        data = call.read(address, min(size, _PAGE))
        if data:
            self._attribute.store(data.partition(b"\0")[0].removesuffix(b"\n").decode(errors="replace"))
        return self._moved(len(data), offset)

    def _moved(self, size: int, offset: int | None) -> int:
        if offset is None:
            self.position += size
        return size


class ExportedLine:
    """/sys/class/gpio/gpioN. It stays exported when the program that asked for it has gone."""

    def __init__(self, line: Line) -> None:
        self._line, self._exported = line, False
        self._readers: list[AttributeFile] = []

    def attributes(self) -> dict[str, Attribute]:
        line, exists = self._line, self.is_exported
        return {
            "direction": Attribute(lambda: "out" if line.flags & Flag.OUTPUT else "in", self._direct, exists),
            "value": Attribute(lambda: int(line.active), self._set, exists, self._readers),
            "edge": Attribute(self._edge, self._set_edge, exists),
            "active_low": Attribute(lambda: int(bool(line.flags & Flag.ACTIVE_LOW)), self._set_active_low, exists),
        }

    def is_exported(self) -> bool:
        return self._exported

    def export(self) -> None:
        self._line.claim("sysfs", self._on_edge)
        self._exported = True
        self._line.announce(Changed.REQUESTED)

    def unexport(self) -> None:
        if not self._exported:
            raise Failure(Errno.EINVAL)
        self._exported = False
        self._line.free()

    def reset(self) -> None:
        self._exported = False
        self._line.reset()

    def _on_edge(self, line: Line, rising: bool) -> None:
        for reader in self._readers:
            reader.notify()

    def _direct(self, text: str) -> None:
        line = self._line
        if text not in ("in", "out", "low", "high"):
            raise Failure(Errno.EINVAL)
        if text == "in":
            line.configure(Settings((line.flags & (Flag.ACTIVE_LOW | EDGES)) | Flag.INPUT))
        elif line.flags & EDGES:
            raise Failure(Errno.EIO)  # the line is an interrupt
        else:  # "high" and "low" are the pin's own level, whatever active_low says
            active_low = line.flags & Flag.ACTIVE_LOW
            line.configure(Settings(active_low | Flag.OUTPUT, (text == "high") != bool(active_low)))

    def _set(self, text: str) -> None:
        if not self._line.flags & Flag.OUTPUT:
            raise Failure(Errno.EPERM)
        self._line.set(bool(_number(text)))

    def _edge(self) -> str:
        return next(name for name, flags in _EDGE_NAMES.items() if flags == self._line.flags & EDGES)

    def _set_edge(self, text: str) -> None:
        if text not in _EDGE_NAMES:
            raise Failure(Errno.EINVAL)
        if text != "none" and self._line.flags & Flag.OUTPUT:
            raise Failure(Errno.EIO)
        self._line.flags = (self._line.flags & ~int(EDGES)) | _EDGE_NAMES[text]

    def _set_active_low(self, text: str) -> None:
        others = self._line.flags & ~int(Flag.ACTIVE_LOW)
        self._line.flags = others | Flag.ACTIVE_LOW if _number(text) else others


def gpio_class(chips: Sequence[GpioChip], resets: list[Callable[[], None]]) -> dict[str, Attribute]:
    """List every file that /sys/class/gpio can have, by its path. Add to `resets` what resets each line."""
    lines = {chip.base + line.offset: ExportedLine(line) for chip in chips for line in chip.lines}
    resets += [line.reset for line in lines.values()]

    def numbered(text: str) -> ExportedLine:
        if _number(text) not in lines:
            raise Failure(Errno.EINVAL)
        return lines[_number(text)]

    files = {
        "export": Attribute(store=lambda text: numbered(text).export()),
        "unexport": Attribute(store=lambda text: numbered(text).unexport()),
    }
    for chip in chips:
        facts = {"base": chip.base, "label": chip.label, "ngpio": len(chip.lines)}
        files |= {f"gpiochip{chip.base}/{name}": constant(value) for name, value in facts.items()}
    for number, line in lines.items():
        files |= {f"gpio{number}/{name}": attribute for name, attribute in line.attributes().items()}
    return {f"{GPIO_CLASS}/{name}": attribute for name, attribute in files.items()}


def _number(text: str) -> int:
    """Parse a number as kstrtol does."""
    if found := re.fullmatch(r"([-+]?)(0x[0-9a-f]{1,15}|[0-9]{1,18})", text, re.IGNORECASE):
        digits = found[2].lower()
        with suppress(ValueError):
            return int(found[1] + digits, 16 if "x" in digits else 8 if digits[0] == "0" else 10)
    raise Failure(Errno.EINVAL)
