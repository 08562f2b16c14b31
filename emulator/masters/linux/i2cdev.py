"""/dev/i2c-N (drivers/i2c/i2c-dev.c): a plain I2C adapter, with SMBus built from I2C messages."""

from crcmod.predefined import mkCrcFun

from dlpemu.common.errors import Nak
from dlpemu.emulator.core.i2c import I2cMaster
from dlpemu.emulator.masters.linux.file import Call, Failure, File
from dlpemu.protocols.link import Message
from dlpemu.protocols.linux import i2cdev
from dlpemu.protocols.linux.calls import MAX_DATA
from dlpemu.protocols.linux.i2cdev import SmbusSize
from dlpemu.protocols.linux.ioctl import Errno, packer

_MSG, _RDWR, _SMBUS = packer(i2cdev.MSG), packer(i2cdev.RDWR_IOCTL_DATA), packer(i2cdev.SMBUS_IOCTL_DATA)
_BLOCK_SIZE = i2cdev.SMBUS_BLOCK_MAX + 2  # of union i2c_smbus_data
_crc = mkCrcFun("crc-8")


class I2cFile(File):
    def __init__(self, path: str, master: I2cMaster, address_nak: Errno) -> None:
        super().__init__(path)
        self.device = master.bus
        self._master = master
        self._address_nak = address_nak
        self._address = 0
        self._ten_bit = False
        self._pec = False

    def read(self, call: Call, address: int, size: int, offset: int | None) -> int:
        size = min(size, i2cdev.MAX_MESSAGE)
        call.write(address, self._to_slave([Message(self._address, True, size)]))
        return size

    def write(self, call: Call, address: int, size: int, offset: int | None) -> int:
        size = min(size, i2cdev.MAX_MESSAGE)
        self._to_slave([Message(self._address, False, size, call.read(address, size))])
        return size

    def ioctl(self, call: Call, request: int, argument: int) -> int:
        match request:
            case i2cdev.RDWR:
                return self._combined(call, argument)
            case i2cdev.SMBUS:
                self._smbus(call, argument)
            case i2cdev.SLAVE | i2cdev.SLAVE_FORCE:
                if argument > (0x3FF if self._ten_bit else 0x7F):
                    raise Failure(Errno.EINVAL)
                self._address = argument
            case i2cdev.TENBIT:
                self._ten_bit = bool(argument)
            case i2cdev.PEC:
                self._pec = bool(argument)
            case i2cdev.FUNCS:
                call.write(argument, (i2cdev.FUNC_I2C | i2cdev.FUNC_SMBUS_EMUL).to_bytes(8, "little"))
            case i2cdev.RETRIES | i2cdev.TIMEOUT:
                pass  # nothing here loses arbitration or stretches the clock
            case _:
                raise self.unknown(request, Errno.ENOTTY)
        return 0

    def _transfer(self, messages: list[Message]) -> bytes:
        if any(message.address > 0x7F for message in messages):
            raise Failure(Errno.EINVAL)
        try:
            return self._master.transfer(messages)
        except Nak as nak:
            raise Failure(Errno.EREMOTEIO if nak.is_of_data else self._address_nak) from None

    def _to_slave(self, messages: list[Message]) -> bytes:
        if self._ten_bit:
            raise self._unsupported_flags(i2cdev.M_TEN)
        return self._transfer(messages)

    def _unsupported_flags(self, flags: int) -> Failure:
        return Failure(Errno.EOPNOTSUPP, f"{self.path}: message flags 0x{flags:04X} are not supported")

    def _combined(self, call: Call, argument: int) -> int:
        table, count, _ = _RDWR.unpack(call.read(argument, _RDWR.size))
        if not table or not 0 < count <= i2cdev.RDWR_IOCTL_MAX_MSGS:
            raise Failure(Errno.EINVAL)
        rows = list(_MSG.iter_unpack(call.read(table, count * _MSG.size)))
        messages, totals = [], {False: 0, True: 0}
        for address, flags, size, _, buffer in rows:
            reads = bool(flags & i2cdev.M_RD)
            totals[reads] += size
            if size > i2cdev.MAX_MESSAGE:
                raise Failure(Errno.EINVAL)
            if flags & ~(i2cdev.M_RD | i2cdev.M_DMA_SAFE):
                raise self._unsupported_flags(flags)
            if totals[reads] > MAX_DATA:
                raise Failure(Errno.EOPNOTSUPP, f"{self.path}: a transaction carries at most {MAX_DATA} bytes each way")
            messages.append(Message(address, reads, size, b"" if reads else call.read(buffer, size)))
        received = self._transfer(messages)
        for _, flags, size, _, buffer in rows:
            if flags & i2cdev.M_RD:
                call.write(buffer, received[:size])
                received = received[size:]
        return int(count)

    def _smbus(self, call: Call, argument: int) -> None:
        reads, command, _, size, data = _SMBUS.unpack(call.read(argument, _SMBUS.size))
        needs_data = size != SmbusSize.QUICK and (size != SmbusSize.BYTE or reads)
        if reads > 1 or size > max(SmbusSize) or (needs_data and not data):
            raise Failure(Errno.EINVAL)
        head = bytes([command])
        width = 2 if size in (SmbusSize.WORD_DATA, SmbusSize.PROC_CALL) else 1
        match size:
            case SmbusSize.QUICK:
                self._to_slave([Message(self._address, bool(reads), 0)])
            case SmbusSize.BYTE if reads:
                call.write(data, self._write_read(b"", 1, self._pec))
            case SmbusSize.BYTE:
                self._write_read(head, None, self._pec)
            case SmbusSize.BYTE_DATA | SmbusSize.WORD_DATA if reads:
                call.write(data, self._write_read(head, width, self._pec))
            case SmbusSize.BYTE_DATA | SmbusSize.WORD_DATA:
                self._write_read(head + call.read(data, width), None, self._pec)
            case SmbusSize.PROC_CALL:
                call.write(data, self._write_read(head + call.read(data, width), width, self._pec))
            case SmbusSize.I2C_BLOCK_BROKEN | SmbusSize.I2C_BLOCK_DATA if reads:
                count = i2cdev.SMBUS_BLOCK_MAX if size == SmbusSize.I2C_BLOCK_BROKEN else len(_block(call, data))
                call.write(data, bytes([count]) + self._write_read(head, count, pec=False))
            case SmbusSize.I2C_BLOCK_BROKEN | SmbusSize.I2C_BLOCK_DATA:
                self._write_read(head + _block(call, data), None, pec=False)
            case SmbusSize.BLOCK_DATA if not reads:
                block = _block(call, data)
                self._write_read(head + bytes([len(block)]) + block, None, self._pec)
            case _:
                raise Failure(
                    Errno.EOPNOTSUPP, f"{self.path}: SMBus reads whose length the chip gives are not supported"
                )

    def _write_read(self, data: bytes, count: int | None, pec: bool) -> bytes:
        """Write `data` if there is any, then read after a repeated start. The packet error code comes last."""
        to_write, to_read = (self._address << 1) & 0xFF, ((self._address << 1) | 1) & 0xFF
        covered = bytes([to_write]) + data if data else b""
        if count is None:
            data += bytes([_crc(covered)]) if pec else b""
            return self._to_slave([Message(self._address, False, len(data), data)])
        messages = [Message(self._address, False, len(data), data)] if data else []
        received = self._to_slave([*messages, Message(self._address, True, count + 1 if pec else count)])
        if pec and received[-1] != _crc(covered + bytes([to_read]) + received[:-1]):
            raise Failure(Errno.EBADMSG)
        return received[:count]


def _block(call: Call, address: int) -> bytes:
    count, *data = call.read(address, _BLOCK_SIZE)
    if count > i2cdev.SMBUS_BLOCK_MAX:
        raise Failure(Errno.EINVAL)
    return bytes(data[:count])
