"""/dev/spidevB.C (drivers/spi/spidev.c, and spi_transfer_one_message in spi.c)."""

from typing import NamedTuple

from dlpemu.common.errors import BusBusy
from dlpemu.common.values import US
from dlpemu.emulator.core.spi import SpiBus
from dlpemu.emulator.masters.linux.file import Call, Failure, File
from dlpemu.protocols.linux import spidev
from dlpemu.protocols.linux.ioctl import Errno, packer, size_of, without_size

_TRANSFER = packer(spidev.TRANSFER)
_ONE_TRANSFER = spidev.MESSAGE | (_TRANSFER.size << 16)
_PLAIN_ENDINGS = (bytes(8), bytes([0, 0, 8, 0, 0, 0, 0, 0]))  # from delay_usecs on: nothing set, or 8-bit words
_DESELECT_TIME = 10 * US  # for which cs_change leaves chip select high
_LONGEST_MESSAGE = 0xFFFF  # counting transfers with no buffer, which the kernel does not limit
_ALIGNMENT = 8  # of each transfer in the driver's buffers: ARCH_KMALLOC_MINALIGN on x86-64, the least of any machine
_WORD_SIZES = {8: 1, 16: 2, 32: 4}
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class Transfer(NamedTuple):
    mosi: bytes  # in the order of the wire
    rx_buf: int
    word: int  # bytes
    hz: int
    delay: int  # ns
    word_delay: int
    cs_change: int


class SpiDevice:
    """One chip select. Its settings are shared by all who open it, and all but the rate outlast them."""

    def __init__(self, bus: SpiBus) -> None:
        self.bus, self.master = bus, bus.master()
        self.users = 0
        self.neighbours: list[SpiDevice] = []  # on the same controller
        self.reset()

    def reset(self) -> None:
        self.mode = self.bus.modes[0]
        self.bits = 8
        self.hz = self.bus.hz

    def send(self, transfers: list[Transfer]) -> bytes:
        """Send one message, with nothing in between. Transfers are joined where the wire would show no seam."""
        master, mode = self.master, self.mode & spidev.CLOCK_MODE
        if self.bus.owner is not None and self.bus.owner is not master:
            raise BusBusy(f"another client holds the chip select of {self.bus.name}")
        for neighbour in self.neighbours:
            neighbour.master.release()
        miso = waiting = b""
        left = len(transfers)
        for mosi, _, word, hz, delay, word_delay, cs_change in transfers:
            left -= 1
            if hz != master.hz or mode != master.mode:
                if waiting:
                    miso, waiting = miso + master.transfer(waiting, hold=True), b""
                master.configure(mode, hz)
            while word_delay and len(mosi) > word:
                miso += self._send_and_pause(waiting + mosi[:word], word_delay, hold=True)
                mosi, waiting = mosi[word:], b""
            waiting += mosi
            if delay:
                miso, waiting = miso + self._send_and_pause(waiting, delay, hold=True), b""
            # cs_change releases chip select inside a message, but keeps it after the last transfer.
            if not left:
                miso += master.transfer(waiting, bool(cs_change))
            elif cs_change:
                miso, waiting = miso + self._send_and_pause(waiting, _DESELECT_TIME, hold=False), b""
        return miso

    def _send_and_pause(self, mosi: bytes, pause: int, hold: bool) -> bytes:
        miso = self.master.transfer(mosi, hold)
        self.master.clock.skip(pause)
        return miso


class SpiFile(File):
    device: SpiDevice

    def __init__(self, path: str, device: SpiDevice) -> None:
        super().__init__(path)
        self.device = device
        device.users += 1

    def release(self) -> None:
        device = self.device
        device.users -= 1
        if not device.users:
            device.hz = device.bus.hz
            device.master.release()  # or a program that died would keep every other client off the bus

    def read(self, call: Call, address: int, size: int, offset: int | None) -> int:
        return self._plain_transfer(call, 0, address, size, offset)

    def write(self, call: Call, address: int, size: int, offset: int | None) -> int:
        return self._plain_transfer(call, address, 0, size, offset)

    def ioctl(self, call: Call, request: int, argument: int) -> int:
        if request == _ONE_TRANSFER:
            return self._one_transfer(call, call.read(argument, _TRANSFER.size))
        size = size_of(request)
        if without_size(request) == spidev.MESSAGE:
            if size % _TRANSFER.size:
                raise Failure(Errno.EINVAL)
            return self._message(call, call.read(argument, size)) if size else 0
        device = self.device
        settings = {
            spidev.RD_MODE: device.mode,
            spidev.RD_MODE32: device.mode,
            spidev.RD_LSB_FIRST: int(bool(device.mode & spidev.LSB_FIRST)),
            spidev.RD_BITS_PER_WORD: device.bits,
            spidev.RD_MAX_SPEED_HZ: device.hz,
        }
        if request in settings:
            call.write(argument, settings[request].to_bytes(size, "little"))
        else:
            self._set_up(call, request, argument)
        return 0

    def _set_up(self, call: Call, request: int, argument: int) -> None:
        def value() -> int:
            return int.from_bytes(call.read(argument, size_of(request)), "little")

        device = self.device
        match request:
            case spidev.WR_MODE | spidev.WR_MODE32:
                mode = value() & ~spidev.DUAL_AND_QUAD  # the kernel drops these where the controller lacks them
                if mode & ~(spidev.CLOCK_MODE | spidev.LSB_FIRST):
                    why = f"mode 0x{mode:X} has flags other than CPOL, CPHA and LSB_FIRST"
                    raise Failure(Errno.EINVAL, f"{self.path}: {why}")
                device.mode = mode
            case spidev.WR_LSB_FIRST:
                device.mode = (device.mode & spidev.CLOCK_MODE) | (spidev.LSB_FIRST if value() else 0)
            case spidev.WR_BITS_PER_WORD:
                bits = value() or 8
                if bits not in _WORD_SIZES:
                    raise self._bad_word_size(bits)
                device.bits = bits
            case spidev.WR_MAX_SPEED_HZ:
                if not value():
                    raise Failure(Errno.EINVAL)
                device.hz = value()
            case _:
                raise self.unknown(request, Errno.ENOTTY)

    def _plain_transfer(self, call: Call, tx_buf: int, rx_buf: int, size: int, offset: int | None) -> int:
        if offset is not None:
            raise Failure(Errno.ESPIPE)
        if size > spidev.BUFSIZ:
            raise Failure(Errno.EMSGSIZE)
        if size and not (tx_buf or rx_buf):
            raise Failure(Errno.EFAULT)
        return self._message(call, _TRANSFER.pack(tx_buf, rx_buf, size, 0, 0, 0, 0, 0, 0, 0, 0))

    def _one_transfer(self, call: Call, row: bytes) -> int:
        """Take a short cut for the usual message: a few plain bytes each way, with the bus set as before."""
        device, master = self.device, self.device.master
        tx_buf, rx_buf, size, hz = _TRANSFER.unpack(row)[:4]
        is_plain = tx_buf and rx_buf and 0 < size <= spidev.BUFSIZ and row[-8:] in _PLAIN_ENDINGS and device.bits == 8
        if not is_plain or device.mode != master.mode or (hz or device.hz) != master.hz:
            return self._message(call, row)
        for neighbour in device.neighbours:
            neighbour.master.release()
        call.write(rx_buf, master.transfer(call.read(tx_buf, size)))
        return int(size)

    def _message(self, call: Call, table: bytes) -> int:
        device = self.device
        reorders = device.mode & spidev.LSB_FIRST
        transfers = []
        total = sent = received = 0
        for row in _TRANSFER.iter_unpack(table):
            tx_buf, rx_buf, size, hz, delay_usecs, bits, cs_change, tx_nbits, rx_nbits, word_delay_usecs, _ = row
            total += size
            room = (size + _ALIGNMENT - 1) // _ALIGNMENT * _ALIGNMENT
            sent += room if tx_buf else 0
            received += room if rx_buf else 0
            if sent > spidev.BUFSIZ or received > spidev.BUFSIZ or total > _LONGEST_MESSAGE:
                raise Failure(Errno.EMSGSIZE)
            word = _WORD_SIZES.get(bits or device.bits)
            if not word:
                raise self._bad_word_size(bits or device.bits)
            if size % word:
                raise Failure(Errno.EINVAL)
            if (tx_nbits > 1 and tx_buf) or (rx_nbits > 1 and rx_buf):
                raise Failure(Errno.EINVAL, f"{self.path}: dual and quad transfers are not supported")
            mosi = call.read(tx_buf, size) if tx_buf else bytes(size)
            if reorders or word > 1:
                mosi = self._reorder(mosi, word)
            hz = hz or device.hz
            transfers.append(Transfer(mosi, rx_buf, word, hz, delay_usecs * US, word_delay_usecs * US, cs_change))
        miso, at = device.send(transfers), 0
        for transfer in transfers:
            data = miso[at : at + len(transfer.mosi)]
            at += len(data)
            if transfer.rx_buf:
                call.write(
                    transfer.rx_buf, self._reorder(data, transfer.word) if reorders or transfer.word > 1 else data
                )
        return total

    def _reorder(self, data: bytes, word: int) -> bytes:
        """Convert little-endian words in memory to bytes on the wire, or back."""
        if self.device.mode & spidev.LSB_FIRST:
            return data.translate(_MIRRORED)
        return b"".join(data[at : at + word][::-1] for at in range(0, len(data), word))

    def _bad_word_size(self, bits: int) -> Failure:
        return Failure(Errno.EINVAL, f"{self.path}: words are 8, 16 or 32 bits, not {bits}")
