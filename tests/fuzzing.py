"""Each parser that we wrote, as a function of bytes that may raise nothing but a one-line DlpemuError.

`make fuzz` runs them under atheris: python tests/fuzzing.py TARGET [LIBFUZZER OPTIONS].
test_fuzzing.py runs them on seeded mutations. Add an input that has broken one to its SEEDS.
"""

import io
import json
import sys
import tempfile
import zipfile
import zlib
from contextlib import closing, nullcontext
from pathlib import Path

with __import__("atheris").instrument_imports(["dlpemu"]) if __name__ == "__main__" else nullcontext():
    from dlpemu.common.errors import DlpemuError
    from dlpemu.common.files import decode_text
    from dlpemu.emulator.boards.loader import load_board
    from dlpemu.emulator.core import snapshot
    from dlpemu.emulator.server.link_connection import LinkConnection
    from dlpemu.emulator.server.serprog_connection import SerprogConnection
    from dlpemu.host.runs.scenarios import parser, stage
    from dlpemu.host.traces.captures.capture import Capture
    from dlpemu.host.traces.captures.dialects.base import dialect_for
    from dlpemu.host.traces.captures.events import events
    from dlpemu.host.traces.captures.reading import Settings
    from dlpemu.host.traces.captures.replay import replay_capture
    from dlpemu.host.traces.folding import fold
    from dlpemu.protocols.link import frame

    _LAB = load_board("lab")  # the chips are imported on first use

CAPTURES = Path(__file__).parent / "host/traces/captures/files"
_FRAMED = [_LAB.chip(name) for name in ("dlpa3000", "tps99002s", "dlpc230")]
_PORTS = ["dlpa3000.spi", "tps99002s.spi1", "dlpc230.spi", "flash.spi", "dlpc230.i2c", "dlpc230.mstr_i2c"]


class Wire:
    """A client that sends `data` and hangs up, with the loop that serves it."""

    def __init__(self, data):
        self.data, self.chores = data, {}

    def serve(self, kind, **details):
        with closing(kind(self, self, lambda _: None, **details)):
            for _ in range(40):
                self.on_ready()
                for chore in list(self.chores):
                    chore()
                if not (self.data or self.chores):
                    break

    def recv(self, size):
        if not self.data:
            raise BlockingIOError
        data, self.data = self.data[:size], self.data[size:]
        return data

    def send(self, data):
        return len(data)

    def watch(self, fd, events, handler):
        self.on_ready = handler if events else lambda: None

    def report_bug(self, error):
        raise AssertionError from error

    def fileno(self):
        return -1

    def close(self):
        self.data = b""


def link(data):
    Wire(data).serve(LinkConnection, circuit=load_board("lab"), port="dlpa3000.spi")


def serprog(data):
    circuit = load_board("hud", cold=True)
    Wire(data).serve(SerprogConnection, bus=circuit.bus("flash.spi"))
    assert circuit.bus("flash.spi").owner is None


def scenario(data, circuit=load_board("lab")):  # noqa: B008 (planning leaves a board as it is)
    on_board = stage.Stage(circuit, 2, frozenset(), beside_program=False)
    for step in parser.parse(decode_text(data, "file"), "file").steps:
        step.prepare(on_board)


def capture(data):
    """Its length picks the chip, if any, whose protocol may find the frames."""
    chip = (None, None, *_FRAMED)[len(data) % (2 + len(_FRAMED))]
    settings = Settings(dialect=dialect_for(chip, "spi") if chip else None)
    with closing(Capture(io.BytesIO(data), "file", settings)) as found:
        frames = list(found)
        assert len(frames) == found.account()["frames"]
        assert found.bus == "i2c" or all(each.mosi and len(each.miso) in (0, len(each.mosi)) for each in frames)


def session(data):
    """The metadata, a NUL and the samples, packed soundly: few mutations of a zip file get past its CRC."""
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("metadata", data.partition(b"\0")[0])
        archive.writestr("logic-1-1", data.partition(b"\0")[2])
    capture(packed.getvalue())


def replay(data):
    """One byte picks a port. The rest is transactions, each after its length, to be shown and replayed."""
    port, rest = _PORTS[sum(data[:1]) % len(_PORTS)], data[1:]
    lines = []
    while rest:
        size = rest[0] % 12 + 1
        sent, received, rest = rest[1 : size + 1], rest[size + 1 : 2 * size + 1].ljust(size), rest[2 * size + 1 :]
        if port.endswith("i2c"):
            address = f"{(0x1B, 0x4C, 0x50)[sum(received[:1]) % 3]:02X}"
            lines += ["Start", f"Address write: {address}", "NACK" if size == 12 else "ACK"]
            lines += [line for byte in sent[1:] for line in (f"Data write: {byte:02X}", "ACK")]
            lines += ["Stop"] * (size % 2) + ["Start", f"Address read: {address}", "ACK"]
            lines += [line for byte in received[1:] for line in (f"Data read: {byte:02X}", "ACK")] + ["Stop"]
        else:
            lines += [received.hex(" "), sent.ljust(size).hex(" ")]
    text = "".join(f"{'i2c' if port.endswith('i2c') else 'spi'}-1: {line}\n" for line in lines)
    with closing(Capture(io.BytesIO(text.encode()), "file", Settings())) as found:
        circuit = load_board("lab")
        list(fold(circuit.describe(), events(found, port, 1000)))
        json.dumps(replay_capture(found, circuit, circuit.port(port), 50_000), default=bytes.hex)


def restore(data):
    """Two bytes pick a place in a real snapshot, and the rest is JSON to put there. The CRC is made to fit."""
    circuit = load_board("lab")
    before, state = snapshot.take(circuit), snapshot.take(circuit)
    del state["crc"]
    holder, key = (found := list(_places(state)))[int.from_bytes(data[:2]) % len(found)]
    try:
        holder[key] = json.loads(data[2:])
    except (ValueError, RecursionError):
        return
    try:
        snapshot.restore(circuit, state | {"crc": zlib.crc32(json.dumps(state, sort_keys=True).encode())})
    except DlpemuError:
        assert snapshot.take(circuit) == before
        raise


def _places(holder):
    for key, value in holder.items() if isinstance(holder, dict) else enumerate(holder):
        yield holder, key
        if isinstance(value, dict | list):
            yield from _places(value)


def _calls(*calls):
    return [frame(0x0D, json.dumps(call).encode()) for call in calls]


SEEDS = {
    link: [
        frame(2, b"\x81") + frame(1, b"\x87") + frame(6, b"\0\0\x0f\x42\x40") + frame(0x0C, bytes(4) + b"\x0f\0\0\0"),
        frame(5, b"dlpc230.i2c") + frame(3, bytes.fromhex("36 0004 C07B0093 37 0008")),
        frame(5, b"dlpc230.spi") + frame(1, bytes.fromhex("01 7C 01 C1 06")) + frame(1, bytes.fromhex("02 7E 00 89")),
        frame(0x0B, b"\x01dlpa3000.INT_Z")
        + frame(8, b"\0dlpa3000.PROJ_ON")
        + frame(0x0A, bytes(9) + b"dlpa3000.INT_Z"),
        frame(5, b"tps99002s.ad3") + frame(7, b"\xa1\x03") + frame(0x0E, b'{"call":') + frame(0x0D, b'"snapshot"}'),
        *_calls(
            {"call": "set", "name": "dlp5532.temperature", "value": 1e3},
            {"call": "poke", "name": "dlpa3000.SW1_IDAC", "value": "1.5A"},
            {"call": "inject", "fault": "dlpc230.spi.flip", "options": {"rate": 0.5, "bit": 1}},
            {"call": "wait", "name": "dlpa3000.VOFS", "value": 1, "timeout": 0.1, "comparison": ">"},
            {"call": "spidev", "node": "/dev/spidev0.0", "mode": 1},
            {"call": "dump", "chip": "tmp411"},
            {"call": "restore", "state": {"format": "dlpemu snapshot", "version": 1}},
        ),
    ],
    serprog: [bytes.fromhex("00 10 02 14 00100000 13 010000 000000 06 13 050000 000000 0200000000 0E 10000000 0F")],
    scenario: [
        *(path.read_bytes() for path in sorted(parser.LIBRARY.glob("*.scenario"))),
        b"inject flash.spi.cut --nth 2 byte=1 for 1ms; xfer tmp411.i2c 00; at 1s; expect violation tag",
    ],
    capture: [
        b"10-20 spi-1: 00 D3\n10-20 spi-1: 00 00\n",
        b"name,type,start_time,mosi,miso\nSPI,enable,0.1,,\nSPI,result,0.2,0x00,0xD3\nSPI,disable,0.3,,\n",
        b"Time [s];Packet ID;MOSI;MISO\n0,1;0;0x00;0x00\n",
        b"Time [s],CS,Clock,MOSI,MISO\n" + b"0,0,0,1,0\n0,0,1,1,0\n" * 8 + b"1,1,0,0,0\n",
        *(path.read_bytes() for path in sorted(CAPTURES.iterdir())),
        b"name,type,start_time,ack,address,read,data\nA,start,2022-06-29T04:05:27.5+00:00,,,,\n"
        b"A,address,2022-06-29T04:05:27.6+00:00,true,0x50,false,\nA,data,2022-06-29T04:05:27.7+00:00,true,,,0x01\n",
        b"Time(seconds),Bus Name,Signal Name,Data\n0,0125,SPI,MOSI,9F\n0,0125,SPI,MISO,FF\n",
        b"1-9 SPI: MISO transfers: 00 D3\n1-9 SPI: MOSI transfers: 00 00\n",
        b"1.1: i2c_write: i2c-1 #0 a=04c f=0000 l=1 [fe]\n1.2: i2c_read: i2c-1 #1 a=04c f=0001 l=1\n"
        b"1.3: i2c_reply: i2c-1 #1 a=04c f=0001 l=1 [55]\n1.4: i2c_result: i2c-1 n=2 ret=2\n",
        b"Time [s],Analyzer Name,Decoded Protocol Result\n0.1,I2C,Setup Write to [0x98] + ACK\n0.2,I2C,0xFE + NAK\n",
        b"Time[s],Packet ID,Address,Read/Write,Data\n0.1,0,0x98,Write,0x19 0x50\n",
        b"Time [s],MOSI,MISO\n0.1,0xC0,0xFF\n0.2,0x01,0xC0\n0.3,0x00,0x01\n0.4,0xB3,0x04\n0.5,0x00,0x41\n",
        b"Time (ms)\tMOSI\tMISO\n1\t00 00\t00 D3\n",
    ],
    session: [
        b"samplerate=1 MHz\nunitsize=1\nprobe1=CS\nprobe2=CLK\nprobe3=MOSI\n\0\1" + b"\4\6\0\2" * 8 + b"\1",
        b"unitsize=2\nprobe1=SCL\nprobe9=SDA\n\0\1\1\1\0" + b"\0\0\1\0" * 19 + b"\1\1",
    ],
    replay: [
        bytes.fromhex("00 01 0000 00D2 01 8455 0000"),
        bytes.fromhex("01 03 05000007 00800801"),
        bytes.fromhex(
            "02 04 017C01C106 FF017C001E 08 C07D00ED0000000000 FFC07D04497CD72084 07 027E008900000000 FF027E02F9007401"
        ),
        bytes.fromhex("03 00 06 FF 03 20000000 FFFFFFFF 01 0500 FF03 01 0500 FF00"),
        bytes.fromhex("04 04 00C00100B3 00C0010441"),
        bytes.fromhex("05 03 00000055 02FFFFFF 0B 000000000000000000000000 02 01 00FE 0155"),
    ],
    restore: [bytes([n, 9]) + text for n in range(5) for text in (b"1", b"-1e999", b'"x"', b"[[1]]", b'{"a":null}')],
}
TARGETS = {target.__name__: target for target in SEEDS}


def attempt(target, data):
    """Returns whether the input was taken."""
    try:
        target(data)
    except DlpemuError as error:
        assert "\n" not in str(error)
        return False
    return True


if __name__ == "__main__":
    import atheris

    def fuzz_once(data):
        attempt(target, data)

    target = TARGETS[sys.argv.pop(1)]
    with tempfile.TemporaryDirectory() as corpus:
        for n, seed in enumerate(SEEDS[target]):
            Path(corpus, str(n)).write_bytes(seed)
        atheris.Setup([*sys.argv, corpus], fuzz_once)
        atheris.Fuzz()
