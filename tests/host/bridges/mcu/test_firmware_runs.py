"""A firmware's run as users make it: its endings, the example, campaigns, gdb, and a served board."""

import json
import re
import shlex
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import pytest
from firmwares import BOARD, EXAMPLE, build, can_run_firmware, case, run_firmware

from dlpemu.emulator.core.event_json import to_json
from dlpemu.host import DlpemuError, connect
from support import DLPEMU, PATIENCE, needs, serving, shell

pytestmark = can_run_firmware


def make_example(folder, *settings):
    subprocess.run(["make", "-s", "-C", EXAMPLE, f"BUILD={folder}", *settings], check=True)
    return folder / "hud.elf"


@pytest.fixture(scope="module")
def hud(tmp_path_factory):
    return make_example(tmp_path_factory.mktemp("stm32"))


@pytest.mark.slow
def test_the_example_recovers_and_every_run_is_the_same(hud, tmp_path):
    for name in ("first", "second"):
        options = [
            "--scenario",
            EXAMPLE / "recovery.scenario",
            "--trace",
            tmp_path / name,
            "--junit",
            tmp_path / "junit",
        ]
        done = shell("run", "--strict", *options, "--", hud)
        assert done.returncode == 0, done.stderr
    assert re.match(r"\d+ ms: showing\n\d+ ms: HOST_IRQ\n\d+ ms: error 1927\n\d+ ms: showing\n", done.stdout)
    assert "left-running" not in done.stderr
    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()
    assert len(ElementTree.parse(tmp_path / "junit").findall(".//testcase")) == 13
    assert "read_error_history" in shell("trace", "show", tmp_path / "first").stdout


@pytest.mark.slow
def test_a_campaign_finds_the_planted_mistake_and_no_other(hud, tmp_path):
    def campaign(firmware, *more):
        options = ["--strict", "--moments", 2, "--jobs", 1, "--out", tmp_path / "out"]
        return shell("campaign", EXAMPLE / "faults.scenario", *options, *more, "--", firmware)

    sound, planted = campaign(hud), campaign(make_example(tmp_path, "CFLAGS=-DFORGET_DIMMING"), "--shard", "2/2")
    assert (sound.returncode, planted.returncode) == (0, 1), sound.stdout + sound.stderr
    assert "6 runs: 6 passed" in sound.stdout
    assert "expect dlpc230.dimming 0xC000" in planted.stdout
    failure, *_ = (tmp_path / "out").glob("*.scenario")
    assert shell("run", "--scenario", failure, "--", tmp_path / "hud.elf").returncode == 1


@pytest.mark.parametrize(
    ("name", "failure"),
    [
        ("exit_3", "it exited with 3"),
        ("bad_store", r"HardFault at 0x080\w+ \(bad_store\+0x\w+\): nothing answers at 0x70000000"),
        ("fault_in_a_thread", r"HardFault at 0x080\w+ \(bad_store\+0x\w+\): nothing answers at 0x70000000"),
        ("null_call", r"HardFault at 0x00000000, called from 0x080\w+ \(null_call\+0x\w+\): .* null pointer does"),
        ("breakpoint", r"HardFault at 0x080\w+ \(breakpoint\): it is a breakpoint instruction"),
        ("no_vector", r"the CPU locked up, having no sound vector for a HardFault at 0x080\w+ \(bad_store.*"),
        ("no_handler", r"interrupt 35 \(SPI1\) has no handler.*"),
        ("lock_up", r"the CPU locked up at 0x080\w+ \(lock_up\+0x2\)"),
        ("wait_for_sdio", r"it spins at 0x080\w+ \(wait_for_sdio\+0x\w+\) on SDIO_STA, which dlpemu does not model"),
        ("wait_without_clock", r"it spins at 0x080\w+ \(wait_without_clock\+0x\w+\) on SPI1_SR, whose clock is off"),
    ],
)
def test_failures_are_named(name, failure):
    ending = run_firmware(case(name)).ending
    assert re.fullmatch(failure, ending.failure)
    assert ending.exit_code == (3 if name == "exit_3" else 1)


def test_the_shell_reports_a_fault_even_when_quiet():
    done = shell("run", BOARD, "--quiet", "--", case("bad_store"))
    assert done.returncode == 1 and "HardFault at" in done.stderr


@pytest.mark.dlpemu(BOARD)
def test_dlp_server_runs_firmware(dlp_server):
    assert dlp_server.run(case("spi_polled"), check=True).stdout == "D3 "
    start = dlp_server.board.time
    assert dlp_server.run(case("sleep_for_ever"), until="2s").returncode == 0
    assert dlp_server.board.time - start == pytest.approx(2, abs=1e-7)
    with pytest.raises(DlpemuError, match="failed: HardFault"):
        dlp_server.run(case("bad_store"))
    with pytest.raises(subprocess.TimeoutExpired):
        dlp_server.run(case("sleep_for_ever"), timeout=0.2)


@pytest.mark.dlpemu(BOARD)
def test_another_client_can_wait_in_the_firmwares_time(dlp_server):
    board = dlp_server.board
    board.subscribe("dlpa3000.CH_SEL_0")
    with ThreadPoolExecutor() as pool:
        run = pool.submit(dlp_server.run, case("until_switched_off"), timeout=PATIENCE)
        assert board.next_change(PATIENCE)
        before = board.time
        assert board.advance("5ms") >= before + 0.005
        board.set("dlpa3000.PROJ_ON", 0)
        assert run.result().returncode == 0


def test_a_failed_step_ends_it_at_once(write):
    scenario = write("s.scenario", "version 2\nexpect sent dlpa3000 DMD_EN within 20ms\nafter 1000s")
    done = shell("run", BOARD, "--scenario", scenario, "--", case("sleep_for_ever"))
    assert done.returncode == 1 and "it was ended when the scenario failed" in done.stderr


def test_it_runs_behind_a_boot_loader_and_with_data_loaded_into_ram(write, tmp_path):
    script = (EXAMPLE / "stm32f405.ld").read_text().replace("0x08000000, LENGTH = 1M", "0x08008000, LENGTH = 64K")
    source = """volatile unsigned block[] = {0x20026, 42};
        int main(void) { __asm__("mov r1, %0; mov r0, #0x20; bkpt 0xAB" : : "r"(block)); }"""
    built = build(tmp_path / "app", write("app.c", source), script=write("app.ld", script.replace("AT > flash", "")))
    assert run_firmware(built).ending.code == 42


def test_a_signal_ends_it():
    command = [*DLPEMU, "run", BOARD, "--", case("sleep_for_ever")]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout.read(1) == b"z"
        process.send_signal(signal.SIGTERM)
        assert process.wait(PATIENCE) == 128 + signal.SIGTERM


@needs("gdb-multiarch")
def test_a_breakpoint_costs_no_board_time(tmp_path):
    command = [*DLPEMU, "run", BOARD, "--gdb", "0", "--trace", tmp_path / "trace", "--", case("timer")]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            gdb = shlex.split(process.stderr.readline().partition("waiting for ")[2])
            steps = [
                "break on_update",
                "continue",
                "print/d *(int *)0x4000102C",
                "continue",
                "stepi 3",
                "delete",
                "continue",
            ]
            words = [word for step in steps for word in ("-ex", step)]
            said = subprocess.run([*gdb, "-batch", "-nx", *words], capture_output=True, text=True, timeout=PATIENCE)
            assert "$1 = 249" in said.stdout  # TIM6_ARR
            assert process.wait(PATIENCE) == 0
        finally:
            process.kill()
    events = map(json.loads, (tmp_path / "trace").read_text().splitlines())
    times = [e["time"] for e in events if e.get("type") == "signal" and e["name"] == "dlpa3000.CH_SEL_0"]
    assert [time - times[0] for time in times] == pytest.approx([0, 250_000, 500_000, 750_000], abs=100)


@pytest.mark.parametrize(("name", "clock"), [("edge", "manual"), ("i2c_eeprom", "manual"), ("spi_dma", "real")])
def test_a_served_board_answers_as_a_private_one(name, clock):
    private, events = run_firmware(case(name)), []
    with serving(BOARD, clock=clock) as server:
        server.circuit.taps.append(lambda event: events.append(to_json(event)))
        done = shell("run", "--connect", server.addresses["control"], "--strict", "--", case(name))
    assert (done.returncode, done.stdout.strip()) == (0, private.said), done.stderr
    if clock == "manual":
        served, own = ([e["time"] for e in each if e["type"] == "signal"] for each in (events, private.events))
        assert served == own


@pytest.mark.slow
def test_a_served_board_is_left_at_until_and_the_mcus_findings_count():
    with serving(BOARD) as server, connect(address := server.addresses["control"]) as board:
        start = board.time
        assert shell("run", "--connect", address, "--until", "50ms", "--", case("sleep_for_ever")).returncode == 0
        assert board.time - start == pytest.approx(0.05, abs=1e-7)
        done = shell("run", "--connect", address, "--strict", "--", case("spi_cut"))
    assert done.returncode == 1 and "chip-select-early" in done.stderr


def debug(options, firmware, *steps):
    """Run firmware under gdb. Gives what gdb and dlpemu said, and dlpemu's exit code."""
    command = [*DLPEMU, "run", BOARD, "--gdb", "0", *options, "--", firmware]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            gdb = shlex.split(process.stderr.readline().partition("waiting for ")[2])
            words = [word for step in steps for word in ("-ex", step)]
            said = subprocess.run([*gdb, "-batch", "-nx", *words], capture_output=True, text=True, timeout=PATIENCE)
            return said.stdout, process.communicate(timeout=PATIENCE)[1], process.returncode
        finally:
            process.kill()


@pytest.mark.slow
@needs("gdb-multiarch")
@pytest.mark.parametrize("leave", ["continue", "detach", "kill"])
def test_a_failed_check_stops_in_the_debugger(write, leave):
    scenario = write("s.scenario", "version 2\nexpect sent dlpa3000 DMD_EN within 20500us")
    gdb, said, code = debug(["--scenario", scenario], case("idle_loop_with_a_tick"), "continue", "bt", "p count", leave)
    assert re.search(r"SIGTRAP.*#0 +endless .*#1 .* in idle_loop_with_a_tick .*\$1 = 20\n", gdb, re.DOTALL)
    assert code == 1 and "stopped in the debugger" in said and "it was ended when the scenario failed" in said


@pytest.mark.slow
@needs("gdb-multiarch")
def test_a_fault_stops_in_the_debugger():
    gdb, said, code = debug([], case("bad_store"), "continue", "bt", "continue")
    assert re.search(r"#1 +<signal handler called>\n#2 .*bad_store", gdb)
    assert code == 1 and "the program: HardFault at" in said


@pytest.mark.slow
@needs("gdb-multiarch")
def test_a_run_that_passes_does_not_stop_in_the_debugger():
    gdb, _, code = debug(["--until", "5ms"], case("idle_loop"), "continue")
    assert code == 0 and "SIGTRAP" not in gdb


def recorded_output(firmware, trace):
    done = shell("run", BOARD, "--quiet", "--trace", trace, "--", firmware)
    events = map(json.loads, trace.read_text().splitlines())
    return done, [(event["name"], event["value"]) for event in events if event.get("call") == "output"]


@pytest.mark.slow
def test_the_console_is_in_the_trace(tmp_path):
    done, output = recorded_output(case("spi_polled"), tmp_path / "trace")
    assert (done.stdout, output) == ("D3 ", [("stdout", "D3 ")])


@pytest.mark.slow
def test_what_newlib_prints_through_semihosting_is_in_the_trace(write, tmp_path):
    source = r"""
        #include <stdio.h>
        #include <stdlib.h>
        void initialise_monitor_handles(void);
        void _fini(void) {}
        int main(void)
        {
            initialise_monitor_handles();
            printf("one %d\n", 1), fflush(stdout), fputs("two\n", stderr);
            FILE *file = fopen("/dev/null", "w");
            fputs("not output\n", file), fclose(file);
            __asm__("mov r1, %0; mov r0, #4; bkpt 0xAB" : : "r"("three, in two pieces\n") : "r0", "r1");
            exit(0);
        }
    """
    flags = "--specs=rdimon.specs", "-Wl,--defsym=end=bss_end"
    done, output = recorded_output(build(tmp_path / "app.elf", write("app.c", source), *flags), tmp_path / "trace")
    assert (done.stdout, done.stderr) == ("one 1\n", "two\nthree, in two pieces\n")
    assert output == [("stdout", "one 1"), ("stderr", "two"), ("stderr", "three, in two pieces")]
