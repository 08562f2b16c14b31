"""The USARTs and bxCAN on channels, by the firmwares in channels.c. Flags are those of RM0090 30.6.1 and 32.9."""

import pytest
from firmwares import CASES, can_run_firmware, gaps, run
from pytest import approx

from dlpemu.protocols.can import CanFrame

pytestmark = can_run_firmware
both_ways = pytest.mark.parametrize("is_served", [False, pytest.param(True, marks=pytest.mark.slow)])


def talk(name, *messages, **options):
    """Run a case while the bench sends these, 1 ms into the run. A frame may be paired with its channel."""

    def send(circuit):
        for message in messages:
            if type(message) is tuple:
                circuit.channel(message[0]).send(message[1])
            else:
                circuit.channel("vehicle" if isinstance(message, bytes) else "body").send(message)

    def bench(circuit):
        circuit.clock.scratch_timer(lambda: send(circuit)).start(1_000_000)

    return run(name, board=CASES / "bench.toml", bench=bench, **options)


def traffic(result, who="host"):
    return [event for event in result.events if event["type"] in ("serial", "can") and event["who"] == who]


@both_ways
def test_polled_bytes_take_their_time_and_are_answered(is_served):
    result = talk("serial_polled", b"DIM 30\n", is_served=is_served)
    assert b"".join(bytes.fromhex(event["data"]) for event in traffic(result)) == b"DIM 30\n"
    assert (gaps(result.marks), result.found) == (approx([100] * 6, abs=0.2), {})
    assert result.marks[0] - traffic(result, "bench")[0]["start"] / 1000 == approx(100, abs=0.5)


@both_ways
def test_an_interrupt_keeps_up_with_the_line(is_served):
    result = talk("serial_interrupt", b"0123456789" * 4, is_served=is_served)
    assert (result.said, result.found) == ("0123456789" * 4, {})


def test_what_is_sent_while_qemu_runs_ahead_is_no_overrun():
    def bench(circuit):  # the bytes come in a bunch, as when a shell sends between two of the firmware's events
        line = circuit.channel("vehicle")
        circuit.clock.scratch_timer(lambda: line.ends[0].receive(b"0123456789" * 4)).start(1_000_000)

    result = run("serial_interrupt", board=CASES / "bench.toml", bench=bench)
    assert (result.said, result.found) == ("0123456789" * 4, {})


@both_ways
def test_dma_receives_until_the_line_is_idle(is_served):
    result = talk("serial_dma_until_idle", b"one ", b"two ", is_served=is_served)
    assert (result.said, result.found) == ("one two 1", {})
    assert result.marks[0] - traffic(result, "bench")[-1]["time"] / 1000 == approx(100, abs=15)


@both_ways
@pytest.mark.parametrize(
    ("name", "sent", "said", "rule", "message"),
    [
        ("serial_read_late", b"AB", "F8 41 C0", "channel-overrun", "USART2_DR was full"),  # ORE, and the older byte
        ("serial_wrong_rate", b"A", "F2 BE C0", "serial-format", "115108 baud 8N1, and the line is 100000"),
        ("serial_wrong_parity", b"A", "F2 BE C0", "serial-format", "100000 baud 8E1"),
        ("serial_without_pin", b"A", "F0 41 C0", "pin-function", "would receive nothing; set PA3 or PD6 to AF7"),
        ("serial_flow_control", b"A", "", "unmodelled", "flow control"),
    ],
)
def test_a_broken_receiver_is_found(name, sent, said, rule, message, is_served):
    result = talk(name, sent, is_served=is_served)
    assert (result.said, list(result.found)) == (said, [rule])
    assert message in result.found[rule]


def test_a_usart_that_is_off_hears_nothing_and_has_no_wrong_rate():
    result = talk("serial_wrong_rate_but_off", b"A")
    assert (result.said, result.found) == ("C0 0 C0", {})


def test_half_duplex_hears_itself():
    assert talk("serial_half_duplex").said == "F0 5A C0"


@both_ways
@pytest.mark.parametrize(
    ("name", "order", "lowest"),
    [("can_by_id", [0x300, 0x1234567, 0x200], "20000000"), ("can_in_order", [0x300, 0x200, 0x1234567], "82000000")],
)
def test_mailboxes_go_by_id_or_in_order(name, order, lowest, is_served):
    result = talk(name, is_served=is_served)
    frames = {event["id"]: event for event in traffic(result)}
    assert list(frames) == order  # the first had the bus to itself, and an extended ID's top 11 bits are 048h
    assert (frames[0x300]["data"], frames[0x200]["data"]) == ("1122334455667788", "11")
    assert frames[0x1234567]["extended"] and frames[0x1234567]["remote"]
    assert (result.said, result.found) == (f"{lowest} 1C030303", {})


def test_an_abort_spares_the_frame_on_the_wire():
    result = talk("can_abort")
    assert (result.said, [event["id"] for event in traffic(result)]) == ("1C000103", [1])


@both_ways
def test_a_frame_interrupts(is_served):
    result = talk("can_interrupt", CanFrame(0x123, bytes(range(1, 7))), is_served=is_served)
    assert (result.said, result.found) == ("4030201 605 24600000 6", {})


@pytest.mark.parametrize(("name", "third"), [("can_read_late", "800000"), ("can_locked", "600000")])
def test_a_fourth_frame_overruns_the_fifo(name, third):
    result = talk(name, *map(CanFrame, (1, 2, 3, 4)))
    assert result.said == f"1B 200000 0 400000 0 {third} 0"
    assert result.found == {"channel-overrun": "FIFO 0 of CAN1 was full, and input was lost"}


@both_ways
def test_a_wrong_bit_rate_neither_sends_nor_receives(is_served):
    result = talk("can_wrong_rate", CanFrame(5), is_served=is_served)
    assert (result.said, traffic(result), list(result.found)) == ("0 19000000", [], ["can-bitrate"])


def test_silent_loop_back_keeps_off_the_bus():
    result = talk("can_loop_back", CanFrame(5))
    assert (result.said, traffic(result), result.found) == ("1 FFE00000 3", [], {})


def test_an_fd_frame_is_not_received_and_that_is_said():
    result = talk("can_read_late", CanFrame(1, fd=True))
    assert (result.said, "FD frame" in result.found["unmodelled"]) == ("0", True)


def test_reset_puts_it_to_sleep():
    assert talk("can_reset", CanFrame(1)).said == "10002 1230000 0"


def test_the_frame_that_wakes_it_is_lost():
    assert talk("can_wakes", CanFrame(1), CanFrame(2)).said == "C02 1 400000 0 C08"


def test_inak_comes_before_sleep_is_cleared_as_sts_hal_expects():
    assert talk("can_as_the_hal_starts_it").said == "10002 C03 C01"


@both_ways
@pytest.mark.parametrize(
    ("name", "said", "sent"), [("can_loses_arbitration", "1C000007", 1), ("can_gives_up", "1C000005", 0)]
)
def test_a_lower_id_wins(name, said, sent, is_served):
    result = talk(name, CanFrame(1, bytes(8)), CanFrame(2), is_served=is_served)
    assert (result.said, len(traffic(result))) == (said, sent)


def test_filters_choose_the_fifo_and_give_their_number():
    frames = [CanFrame(number) for number in (0x111, 0x123, 0x202, 0x203, 0x400)] + [CanFrame(0x77, extended=True)]
    result = talk("can_filters", *frames, ("chassis", CanFrame(0x400)), ("chassis", CanFrame(0x111)))
    # 32.7.4: for 111h a list beats a mask, and for 123h 32 bits beat 16. Inactive banks are numbered too.
    assert result.said.split("|") == ["22200000 400 24600000 0 ", "3BC 400 40400000 200 ", "80000000 0"]


def test_a_controller_on_no_bus_is_told_so():
    assert 'mcu = "CAN1"' in run("can_abort").found["can-alone"]


@pytest.mark.parametrize(
    ("name", "sent", "said"), [("serial_ends_stop", b"AB", "F0 42 C0"), ("can_ends_stop", CanFrame(1), "0")]
)
def test_traffic_on_the_rx_pin_ends_stop_and_is_lost(name, sent, said):
    result = talk(name, sent)
    assert (result.said, len(result.marks), result.found) == (said, 1, {})
