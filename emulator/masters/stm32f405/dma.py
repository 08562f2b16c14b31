"""The DMA controllers.

Assumed: an item moves at the instant of its request, so the FIFO only packs bytes and is always empty. HTIF comes
after half of the items, rounded up. A stream that was stopped early starts again with what NDTR had left.
"""

from functools import partial

from dlpemu.emulator.masters.mcu.addresses import AddressMap
from dlpemu.emulator.masters.mcu.peripheral import Peripheral, Soc
from dlpemu.regmaps.mcu import Unit
from dlpemu.regmaps.stm32f405 import APB1, CCM, DMA_REQUESTS, FLASH, SRAM
from dlpemu.regmaps.stm32f405.registers import DMA_STREAM, cite

_FROM_PERIPHERAL, _TO_PERIPHERAL, _MEMORY_TO_MEMORY = range(3)
_INTERRUPT_ENABLES = DMA_STREAM.mask("TCIE", "HTIE", "TEIE", "DMEIE")
_FEIE, _FIFO_SETTINGS = DMA_STREAM.mask("FEIE"), DMA_STREAM.mask("DMDIS", "FTH")
_ENABLE_OF = {"TEIF": "TEIE", "HTIF": "HTIE", "TCIF": "TCIE"}
_REQUEST_AT = {place: request for request, places in DMA_REQUESTS.items() for place in places}
_MOST_AT_ONCE = 256  # items, for a request that its stream's accesses do not satisfy


class BusError(Exception):
    """An access that failed. The arguments are the address, why DMA cannot reach it, and the source of that."""


class Requests:
    """The request lines from the peripherals, and the stream that listens to each."""

    def __init__(self) -> None:
        self.raised: dict[str, None] = {}
        self.streams: dict[str, Stream] = {}

    def set(self, request: str, level: bool) -> None:
        if level:
            self.raised[request] = None
        else:
            self.raised.pop(request, None)

    def items_left(self, request: str) -> int:
        return self.streams[request].regs["NDTR"] if request in self.streams else 0

    def serve(self) -> None:
        for _ in range(_MOST_AT_ONCE):
            request = next((each for each in self.raised if self._is_heard(each)), None)
            if request is None:
                return
            self.streams[request].move_item()

    def _is_heard(self, request: str) -> bool:
        return request in self.streams and self.streams[request].is_clocked


class Controller(Peripheral):
    """DMA1 or DMA2, which holds the flags of its eight streams."""

    def __init__(self, soc: Soc, unit: Unit) -> None:
        super().__init__(soc, unit)
        self.streams: list[Stream] = []
        self.on_write("LIFCR", lambda value: self._clear("LISR", value))
        self.on_write("HIFCR", lambda value: self._clear("HISR", value))

    def has_flag(self, stream: int, flag: str) -> bool:
        return bool(self.regs[f"{flag}{stream}"])

    def raise_flag(self, stream: int, flag: str) -> None:
        self.regs[f"{flag}{stream}"] = 1
        self.streams[stream].signal()

    def _clear(self, register: str, value: int) -> None:
        self.regs[register] &= ~value
        for stream in self.streams:
            stream.signal()


class Stream(Peripheral):
    def __init__(self, soc: Soc, unit: Unit, controller: Controller, requests: Requests, addresses: AddressMap) -> None:
        super().__init__(soc, unit)
        self._controller, self._requests, self._addresses = controller, requests, addresses
        self._number = len(controller.streams)
        controller.streams.append(self)
        self._request = ""
        self._total = 0  # what NDTR was set to
        self.on_write("CR", self._write_cr, stores=False)
        self.on_write("NDTR", self._write_ndtr, stores=False)
        self.on_write("PAR", self._write_par, stores=False)
        for buffer, name in enumerate(("M0AR", "M1AR")):
            self.on_write(name, partial(self._write_buffer, buffer, name), stores=False)
        self.on_write("FCR", self._write_fcr, stores=False)

    def reset(self) -> None:
        self._stop()
        super().reset()
        self._total = 0
        self.signal()

    def writes_memory(self) -> bool:
        return bool(self.regs["EN"]) and self.regs["DIR"] != _TO_PERIPHERAL

    def signal(self) -> None:
        enabled = (flag for flag, enable in _ENABLE_OF.items() if self.regs[enable])
        self.interrupt(any(self._controller.has_flag(self._number, flag) for flag in enabled))

    def move_item(self) -> None:
        regs = self.regs
        size, done = 1 << min(2, regs["PSIZE"]), self._total - regs["NDTR"]
        source = regs["PAR"] + (done * size if regs["PINC"] else 0)
        destination = regs["M1AR" if regs["DBM"] and regs["CT"] else "M0AR"] + (done * size if regs["MINC"] else 0)
        if regs["DIR"] == _TO_PERIPHERAL:
            source, destination = destination, source
        try:
            if self._controller.name == "DMA1" and regs["PAR"] not in APB1:
                raise BusError(regs["PAR"], "DMA1's peripheral port leads only to APB1", cite("10.3.1"))
            self._store(destination, self._load(source, size), size)
        except BusError as error:
            address, why, basis = error.args
            self.soc.violation("dma-address", f"{self.name} cannot reach 0x{address:08X}; {why}", basis)
            self._fail()
            return
        regs["NDTR"] -= 1
        if done + 1 == (self._total + 1) // 2:
            self._controller.raise_flag(self._number, "HTIF")
        if not regs["NDTR"]:
            self._complete()

    def _fail(self) -> None:
        self._stop()
        self._controller.raise_flag(self._number, "TEIF")

    def _complete(self) -> None:
        regs = self.regs
        if regs["CIRC"] and regs["DIR"] != _MEMORY_TO_MEMORY:
            regs["NDTR"] = self._total
            regs["CT"] ^= regs["DBM"]
        else:
            self._stop()
        self._controller.raise_flag(self._number, "TCIF")

    def _write_cr(self, value: int) -> None:
        regs = self.regs
        if regs["EN"]:  # the rest is protected meanwhile
            self.store("CR", (self.whole("CR") & ~_INTERRUPT_ENABLES) | (value & _INTERRUPT_ENABLES))
            if not DMA_STREAM.field("EN", value):
                self._stop()
                self._controller.raise_flag(self._number, "TCIF")
        else:
            self.store("CR", value)
            if regs["EN"]:
                self._start()
        self.signal()

    def _write_ndtr(self, value: int) -> None:
        if not self.regs["EN"]:
            self.regs["NDTR"] = self._total = DMA_STREAM.field("NDTR", value)

    def _write_par(self, value: int) -> None:
        if not self.regs["EN"]:
            self.regs["PAR"] = value

    def _write_buffer(self, buffer: int, name: str, value: int) -> None:
        regs = self.regs
        if not regs["EN"] or (regs["DBM"] and regs["CT"] != buffer):
            regs[name] = value
        elif regs["DBM"]:
            self._fail()

    def _write_fcr(self, value: int) -> None:
        writable = _FEIE if self.regs["EN"] else _FEIE | _FIFO_SETTINGS
        self.store("FCR", (self.whole("FCR") & ~writable) | (value & writable))

    def _force_settings(self) -> None:
        """Force the fields that the part forces when EN is set."""
        regs = self.regs
        regs["CIRC"] |= regs["DBM"]
        if regs["DIR"] == _MEMORY_TO_MEMORY:
            regs["DMDIS"], regs["PFCTRL"] = 1, 0
        if not regs["DMDIS"]:
            regs["MSIZE"], regs["MBURST"], regs["PBURST"] = regs["PSIZE"], 0, 0
        if not regs["DMDIS"] or regs["PBURST"]:
            regs["PINCOS"] = 0

    def _start(self) -> None:
        regs = self.regs
        self._force_settings()
        if regs["PFCTRL"] or (regs["PINC"] and regs["PINCOS"]) or (regs["MSIZE"] != regs["PSIZE"] and not regs["MINC"]):
            self.unmodelled("PFCTRL, PINCOS, or packing without MINC")
        if any(self._controller.has_flag(self._number, flag) for flag in _ENABLE_OF):
            message = f"{self.name} was enabled before the flags of its last transfer were cleared"
            self.soc.warning("dma-flags", message, cite("10.5.5"))
        regs["NDTR"] = self._total = regs["NDTR"] or self._total
        if not self._total:
            return
        if regs["DIR"] == _MEMORY_TO_MEMORY:
            while regs["EN"]:
                self.move_item()
        elif request := _REQUEST_AT.get((int(self._controller.name[-1]), self._number, regs["CHSEL"])):
            self._request = request
            self._requests.streams[request] = self
        else:
            self.unmodelled(f"the request on channel {regs['CHSEL']}")

    def _stop(self) -> None:
        self.regs["EN"] = 0
        if self._requests.streams.get(self._request) is self:
            del self._requests.streams[self._request]

    def _load(self, address: int, size: int) -> int:
        address &= -size
        if address in SRAM or address in FLASH:
            return self.soc.cpu.load(address, size)
        self._check_peripheral(address)
        return self._addresses.read(self._addresses.word_at(address), address) & ((1 << 8 * size) - 1)

    def _store(self, address: int, value: int, size: int) -> None:
        address &= -size
        if address in SRAM:
            self.soc.cpu.store(address, value, size)
        else:
            self._check_peripheral(address)
            self._addresses.write(self._addresses.word_at(address), address, value, size)

    def _check_peripheral(self, address: int) -> None:
        """Refuse what DMA cannot reach. That includes its own registers, or a stream could restart itself for ever."""
        is_a_dmas = address >> 11 == self._controller.unit.base >> 11
        if address in CCM:
            raise BusError(address, "only the CPU has a way to the CCM RAM", cite("2.1"))
        if address not in self.soc.part.windows[0] or is_a_dmas:
            raise BusError(address, "DMA reads flash, and reads and writes SRAM and other peripherals", "assumed")
