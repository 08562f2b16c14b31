"""Commands that work on a chip's bus, as a host would."""

import click

from dlpemu.common.values import Report, parse_bytes, parse_integer, show_bytes, show_quantity
from dlpemu.host.client.board import Board
from dlpemu.host.shell import show
from dlpemu.host.shell.completion import chip_names, name_argument, port_names
from dlpemu.host.shell.options import NEGATIVE_VALUES, joined, reports, with_board


@click.command()
@name_argument
@reports(show.value)
@with_board
def peek(board: Board, name: str) -> Report:
    """Read a register or field over the chip's bus.

    NAME is CHIP.ADDRESS, CHIP.REGISTER or CHIP.FIELD, such as dlpa3000.0x0C.
    """
    return board.call("peek", name=name)


@click.command(context_settings=NEGATIVE_VALUES)
@name_argument
@click.argument("value", nargs=-1, required=True)
@reports(None)
@with_board
def poke(board: Board, name: str, value: tuple[str, ...]) -> Report:
    """Write a register or field over the chip's bus.

    VALUE is a code (0x1F, 1Fh, 0b101, 31), a label, or a quantity such as 1.5A.
    """
    return board.call("poke", name=name, value=joined(value))


@click.command()
@click.argument("chip", shell_complete=chip_names)
@reports(show.registers)
@with_board
def dump(board: Board, chip: str) -> Report:
    """Read and decode all of a chip's registers."""
    return board.call("dump", chip=chip)


@click.command()
@click.argument("port", shell_complete=port_names)
@click.argument("words", metavar="HEX...", nargs=-1)
@click.option("--mode", type=click.IntRange(0, 3), help="SPI mode.")
@click.option("--rate", help="Clock rate, such as 10MHz.")
@click.option("--address", "target", help="I2C: the 7-bit address, if not the chip's own.")
@click.option("--read", "count", type=click.IntRange(0, 0xFFFF), default=0, help="I2C: bytes to read afterwards.")
@reports(lambda report: show.line(show_bytes(report["received"])))
@with_board
def xfer(
    board: Board, port: str, words: tuple[str, ...], mode: int | None, rate: str | None, target: str | None, count: int
) -> Report:
    """Send exactly these bytes, and print what comes back."""
    sent = parse_bytes(" ".join(words))
    found = board.description["ports"].get(port.lower(), {"kind": "spi"})
    if found["kind"] != "i2c" and (target or count):
        raise click.UsageError("--address and --read are for I2C ports.")
    if not sent and found["kind"] == "spi":
        raise click.UsageError("Missing argument 'HEX...'.")
    transport = getattr(board, found["kind"])(port)
    if mode is not None or rate:
        transport.configure(mode or 0, rate or 0)
    if found["kind"] == "i2c":
        address = target or board.description["targets"][transport.name].get(transport.name.partition(".")[0])
        if address is None:
            raise click.UsageError(f"{transport.name} has several targets, so give --address.")
        received = transport.write_read(parse_integer(address, "--address", 0, 0x7F), sent, count)
    else:
        received = transport.transfer(sent)
    return {"port": transport.name, "sent": sent, "received": received}


def _show_readings(report: Report) -> None:
    for reading in report["readings"]:
        error = "" if reading["error"] == "NONE" else f", {reading['error']}"
        show.line(f"{reading['channel']} = {show_quantity(reading['volts'], 'V')} (code {reading['code']}{error})")


@click.command()
@click.argument("chip", shell_complete=chip_names)
@click.argument("channels", metavar="[CHANNEL]...", nargs=-1)
@reports(_show_readings)
@with_board
def adc(board: Board, chip: str, channels: tuple[str, ...]) -> Report:
    """Convert ADC channels over AD3, by name or number; all 32 if none is given."""
    from dlpemu.host.drivers.tps9900x import Tps9900x
    from dlpemu.regmaps.adc import NAMES, channel_number

    numbers = [channel_number(channel) for channel in channels or NAMES]
    link = board.ad3(f"{chip}.ad3")
    driver = Tps9900x(board.spi(f"{chip}.spi2"), link)
    return {"readings": [driver.adc(number)[0]._asdict() for number in numbers]}
