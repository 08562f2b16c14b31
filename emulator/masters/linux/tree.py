"""Which paths a board's nodes put under /dev and /sys, and what opening each one gives."""

import posixpath
import re
from collections.abc import Callable
from functools import partial
from itertools import permutations
from typing import TYPE_CHECKING, NamedTuple

from dlpemu.emulator.core.bus import Master
from dlpemu.emulator.core.circuit import Circuit
from dlpemu.emulator.core.i2c import I2cBus
from dlpemu.emulator.core.machines import MACHINES
from dlpemu.emulator.core.nodes import STDIO, BusNode, GpioNode
from dlpemu.emulator.core.spi import SpiBus
from dlpemu.emulator.masters.linux import machines
from dlpemu.emulator.masters.linux.clocks import HostClocks
from dlpemu.emulator.masters.linux.file import Failure, File
from dlpemu.emulator.masters.linux.gpio_lines import GpioChip
from dlpemu.emulator.masters.linux.gpiochip import GpioChipFile
from dlpemu.emulator.masters.linux.i2cdev import I2cFile
from dlpemu.emulator.masters.linux.spidev import SpiDevice, SpiFile
from dlpemu.emulator.masters.linux.sysfs import GPIO_CLASS, Attribute, AttributeFile, constant, gpio_class
from dlpemu.emulator.masters.linux.watchdog import Watchdog, WatchdogFile
from dlpemu.protocols.linux import gpio, i2cdev, spidev, watchdog
from dlpemu.protocols.linux.ioctl import Errno

if TYPE_CHECKING:
    from dlpemu.emulator.core.netlist import AnyChannel
    from dlpemu.emulator.masters.linux.can_interfaces import Network
    from dlpemu.emulator.masters.linux.uart import Uart

_STDIO_PATH = "/dev/ttyIO"  # as every file has a path
_FIRST_MINOR = 160  # clear of the machine's own devices
_OUR_FOLDERS = (GPIO_CLASS, "/sys/class/i2c-dev", "/sys/bus/gpio", "/sys/module/spidev")


class Entry(NamedTuple):
    """What is at a path. One with no `open` is a folder or a link."""

    open: Callable[[int], File] | None = None  # takes the access mode
    exists: Callable[[], bool] = lambda: True
    device_number: int = 0
    link: str = ""


class Tree:
    def __init__(self, circuit: Circuit, clocks: HostClocks) -> None:
        self._entries: dict[str, Entry] = {}
        self._claims = [*_OUR_FOLDERS, *circuit.nodes]
        self.spi_devices: dict[str, SpiDevice] = {}  # by port, as two paths may lead to one
        self.masters: list[Master] = []  # of every bus
        self.resets: list[Callable[[], None]] = []  # each undoes what outlasts a close(), for a host that boots anew
        chips = []
        for minor, (path, node) in enumerate(circuit.nodes.items(), _FIRST_MINOR):
            if isinstance(node, GpioNode):
                chips.append(GpioChip(circuit, posixpath.basename(path), node))
                self._add_gpio(path, minor, chips[-1], clocks)
            elif isinstance(bus := circuit.bus(node.port), SpiBus):
                self._add_spi(path, minor, bus)
            elif isinstance(bus, I2cBus):
                self._add_i2c(path, minor, bus, Errno[node.address_nak])
        for path, attribute in gpio_class(chips, self.resets).items():
            self._add_attribute(path, attribute)
        self._share_controllers(circuit)
        self.watchdog = Watchdog(circuit.host) if circuit.host and circuit.host_options.watchdog else None
        if self.watchdog:
            self._add_watchdog(circuit.host_options.watchdog, self.watchdog)
        self.uarts: list[Uart] = []
        self._stdio = ""
        for minor, channel in enumerate(circuit.channels.values(), _FIRST_MINOR):
            if channel.kind == "serial" and channel.node:
                self._add_tty(minor, channel)
        if machine := MACHINES.get(circuit.host_options.machine):
            self._claims += machines.CLAIMS
            for path, content in machines.files_of(machine).items():
                self._add_attribute(path, constant(content))
        self.network: Network | None = None
        if any(channel.kind == "can" and channel.node for channel in circuit.channels.values()):
            self._add_network(circuit, clocks)

    @property
    def devices(self) -> list[str]:
        return [path for path, entry in self._entries.items() if entry.device_number]

    def find(self, path: str) -> Entry:
        entry = self._entries.get(path)
        if not (entry and entry.exists()):
            raise Failure(Errno.ENOENT)
        return entry

    def describe(self) -> dict[str, object]:
        """List, for stand-ins, the paths under which the machine's own files are hidden, and all that can be there."""
        entries = self._entries.items()
        files = [path for path, entry in entries if entry.open]
        links = {path: entry.link for path, entry in entries if entry.link}
        return {
            "claims": self._claims,
            "files": files,
            "links": links,
            "has_can": bool(self.network),
            "stdio": self._stdio,
        }

    def _add(self, path: str, entry: Entry) -> None:
        self._entries[path] = entry
        while (path := posixpath.dirname(path)) not in self._entries:
            self._entries[path] = Entry(exists=entry.exists)

    def _add_device(self, path: str, major: int, minor: int, make: Callable[[], File]) -> None:
        number = ((minor >> 8) << 20) | (major << 8) | (minor & 0xFF)  # makedev(3)
        self._add(path, Entry(lambda access: make(), device_number=number))

    def _add_attribute(self, path: str, attribute: Attribute) -> None:
        self._add(path, Entry(partial(AttributeFile, path, attribute), attribute.exists))

    def _add_spi(self, path: str, minor: int, bus: SpiBus) -> None:
        device = self.spi_devices.setdefault(bus.name, SpiDevice(bus))
        self.masters.append(device.master)
        self.resets.append(device.reset)
        self._add_device(path, spidev.MAJOR, minor, partial(SpiFile, path, device))
        self._add_attribute("/sys/module/spidev/parameters/bufsiz", constant(spidev.BUFSIZ))

    def _add_i2c(self, path: str, minor: int, bus: I2cBus, address_nak: Errno) -> None:
        if numbered := re.fullmatch(r"/dev/(i2c-(\d{1,3}))", path):
            minor = int(numbered[2])
            self._add_attribute(f"/sys/class/i2c-dev/{numbered[1]}/name", constant(bus.name))
            self._add_attribute(f"/sys/class/i2c-dev/{numbered[1]}/dev", constant(f"{i2cdev.MAJOR}:{minor}"))
        self.masters.append(master := bus.master())
        self._add_device(path, i2cdev.MAJOR, minor, partial(I2cFile, path, master, address_nak))

    def _add_watchdog(self, path: str, device: Watchdog) -> None:
        self._claims.append(path)
        self._add_device(path, watchdog.MAJOR, watchdog.MINOR, partial(WatchdogFile, path, device))

    def _add_gpio(self, path: str, minor: int, chip: GpioChip, clocks: HostClocks) -> None:
        self._add_device(path, gpio.MAJOR, minor, partial(GpioChipFile, path, chip, clocks))
        # libgpiod 1 knows a GPIO chip by the first of these, and libgpiod 2 by the second.
        numbers = f"{gpio.MAJOR}:{minor}"
        self._add_attribute(f"/sys/bus/gpio/devices/{chip.name}/dev", constant(numbers))
        self._add(f"/sys/dev/char/{numbers}/subsystem", Entry(link="../../../bus/gpio"))
        self._claims.append(f"/sys/dev/char/{numbers}")

    def _add_tty(self, minor: int, channel: "AnyChannel") -> None:
        from dlpemu.emulator.core.channels.serial import SerialChannel
        from dlpemu.emulator.masters.linux.tty import TtyFile
        from dlpemu.emulator.masters.linux.uart import Uart, raw_mode
        from dlpemu.protocols.linux import termios

        assert isinstance(channel, SerialChannel)
        path, mode = channel.node, termios.Termios()
        if path == STDIO:  # which the program has no reason to set up
            path = self._stdio = _STDIO_PATH
            mode = raw_mode(channel.format)
        self.uarts.append(uart := Uart(channel, mode))
        self.resets.append(uart.reset)
        self._claims.append(path)
        self._add_device(path, termios.MAJOR, minor, partial(TtyFile, path, uart))

    def _add_network(self, circuit: Circuit, clocks: HostClocks) -> None:
        from dlpemu.emulator.masters.linux.can_interfaces import Network

        self.network = Network(circuit, clocks)
        for interface in self.network.interfaces.values():
            folder = f"/sys/class/net/{interface.name}"
            self._claims.append(folder)
            for name, value in interface.attributes().items():
                self._add_attribute(f"{folder}/{name}", constant(value))

    def _share_controllers(self, circuit: Circuit) -> None:
        """Group chip selects by controller: /dev/spidev0.0 and /dev/spidev0.1 share one."""
        selects = [
            (path.partition(".")[0], self.spi_devices[node.port])
            for path, node in circuit.nodes.items()
            if isinstance(node, BusNode) and re.fullmatch(r"/dev/spidev\d+\.\d+", path)
        ]
        for (controller, device), (others_controller, other) in permutations(selects, 2):
            if controller == others_controller and other is not device:
                device.neighbours.append(other)
