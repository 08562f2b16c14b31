"""The statements that act on the board: as the bench does, or in the host's place."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from dlpemu.common.errors import DlpemuError, quote
from dlpemu.common.values import parse_bytes
from dlpemu.emulator.core.circuit import RELEASE, Circuit
from dlpemu.emulator.core.netlist import AnyChannel
from dlpemu.emulator.core.signals import INPUT
from dlpemu.host.client.board import Board
from dlpemu.host.client.local import LocalLink
from dlpemu.host.drivers.controller import CommandError, parse_words, send_words
from dlpemu.host.runs.rules import as_rule
from dlpemu.host.runs.scenarios.stage import Progress, Resume, Stage
from dlpemu.host.runs.scenarios.step import Play, Step, statement
from dlpemu.host.runs.verdict import FAILED, SKIPPED, Check
from dlpemu.regmaps.commands import parse_fields

_NEVER_CAME = "its transaction never came"


@statement("set")
class Set(Step):
    """`set NAME VALUE [over TIME] [for TIME]`. It goes back as it came: by a step, or by a ramp."""

    LEAST_WORDS = 2
    CLAUSES = ("for", "over")

    def prepare(self, stage: Stage) -> Play:
        circuit = stage.circuit
        signal, value = circuit.signal(self.words[0]), " ".join(self.words[1:])
        circuit.check_set(signal, value, self.over)
        before_acting = stage.disturbs()
        if self.lasting is None:  # a lasting change is no fault to recover from
            stage.disturbance = None

        def play() -> None:
            stage.require_program()
            before_acting()
            if signal.role == INPUT or signal.forced is not None:
                before = signal.ramp.end if signal.ramp else signal.value
                undo = partial(circuit.set, signal.name, before, over=self.over)
            else:
                undo = partial(circuit.set, signal.name, RELEASE)
            circuit.set(signal.name, value, over=self.over)
            stage.undo_after(self.lasting, signal.name, undo)

        return play


@statement("inject")
class Inject(Step):
    """`inject FAULT [OPTION=VALUE...] [for TIME]`"""

    LEAST_WORDS = 1
    CLAUSES = ("for",)

    def prepare(self, stage: Stage) -> Play:
        faults, options = stage.circuit.faults, _fault_options(self.words[1:])
        fault = faults.check(self.words[0], options)[0]
        before_acting = stage.disturbs()

        def play() -> None:
            stage.require_program()
            before_acting()
            stage.injected_at = stage.clock.now
            faults.inject(fault, options)
            port, _, kind = fault.rpartition(".")
            if (bus := stage.circuit.buses.get(port)) and kind in bus.faults:
                stage.last_checks.append(partial(self._check_that_it_struck, stage, fault, bus.faults[kind]))
            stage.undo_after(self.lasting, fault, partial(faults.clear, fault))

        return play

    def _check_that_it_struck(self, stage: Stage, fault: str, armed: dict[str, Any]) -> None:
        """Report a bus fault that struck no transaction, as it has tested nothing."""
        if armed["seen"] >= max(1, armed["nth"]) or stage.is_frozen:
            return
        fails = stage.version > 1 and not stage.has_failed
        if fails or armed["nth"]:
            stage.checks.append(Check(f"inject {fault}", FAILED if fails else SKIPPED, _NEVER_CAME))
        if stage.version == 1:
            stage.warnings.append(f"{self.name}: {_NEVER_CAME}; in version 2 that fails")


def _fault_options(words: tuple[str, ...]) -> dict[str, Any]:
    """Read `once nth=3`, or the same as the shell takes it: `--once --nth 3`."""
    flags = [f"{word[2:]}=" if word.startswith("--") and "=" not in word else word.removeprefix("--") for word in words]
    return parse_fields("once=1" if flag.lower() in ("once", "once=") else flag for flag in flags)


@statement("clear")
class Clear(Step):
    """`clear [FAULT]`"""

    def prepare(self, stage: Stage) -> Play:
        if self.words[1:]:
            raise DlpemuError("clear takes one fault, or none for all")
        faults = stage.circuit.faults
        fault = faults.check(self.words[0], {})[0] if self.words else ""

        def play() -> None:
            stage.require_program()
            faults.clear(fault)

        return play


@statement("send")
class Send(Step):
    """`send CHANNEL "TEXT"|HEX...`, or `send CHANNEL MESSAGE [SIGNAL=VALUE...]|ID [HEX...] [every TIME]`"""

    LEAST_WORDS = 2

    def prepare(self, stage: Stage) -> Play:
        act = self.action(stage.circuit.channel(self.words[0]), self.words[1:])

        def play() -> None:
            stage.require_program()
            stage.turn_to()
            act()

        return play

    def action(self, channel: AnyChannel, words: Sequence[str]) -> Callable[[], None]:
        from dlpemu.emulator.core.channels.words import parse_send

        return parse_send(channel, words)


@statement("stop")
class Stop(Send):
    """`stop CHANNEL MESSAGE|ID`"""

    def action(self, channel: AnyChannel, words: Sequence[str]) -> Callable[[], None]:
        from dlpemu.emulator.core.channels.words import parse_stop

        return parse_stop(channel, words)


@statement("freeze")
class Freeze(Step):
    """`freeze`: the host does nothing more, and its pins stay as they are. It shows whether later checks can fail."""

    def check_form(self, earlier: Sequence[Step]) -> None:
        if self.words:
            raise DlpemuError("freeze stands alone")

    def prepare(self, stage: Stage) -> Play:
        def play() -> None:
            stage.require_program()
            stage.is_frozen = True
            if stage.circuit.host:
                stage.circuit.host.is_frozen = True
            stage.on_freeze()

        return play


class HostStep(Step):
    """A step that sends on a bus, as the shell command of the same name does."""

    LEAST_WORDS = 2
    IS_THE_HOSTS = True

    def prepare(self, stage: Stage) -> Play:
        send = self.action(stage.circuit, self.words[0], self.words[1:])

        def play() -> Progress:
            yield Resume.OUTSIDE_TIMERS
            try:
                with Board(LocalLink(stage.circuit, owns_circuit=False)) as board:
                    send(board)
            except CommandError as error:
                if as_rule(error.errors[-1]["name"]) not in stage.allowed:
                    raise

        return play

    def action(self, circuit: Circuit, name: str, rest: tuple[str, ...]) -> Callable[[Board], object]:
        raise NotImplementedError


@statement("cmd")
class Cmd(HostStep):
    """`cmd CHIP COMMAND [FIELD=VALUE...]`"""

    def action(self, circuit: Circuit, name: str, rest: tuple[str, ...]) -> Callable[[Board], object]:
        chip = circuit.chip(name)
        if not chip.map.controller:
            raise DlpemuError(f"{chip.name} takes no commands; use poke or xfer")
        parse_words(chip.map.commands, rest[0], rest[1:])
        return lambda board: send_words(board, chip.name, rest[0], rest[1:])


@statement("poke")
class Poke(HostStep):
    """`poke NAME VALUE`"""

    def action(self, circuit: Circuit, name: str, rest: tuple[str, ...]) -> Callable[[Board], object]:
        code = circuit.register(name)[1].encode(" ".join(rest))
        return lambda board: board.poke(name, code)


@statement("xfer")
class Xfer(HostStep):
    """`xfer PORT HEX...`"""

    def action(self, circuit: Circuit, name: str, rest: tuple[str, ...]) -> Callable[[Board], object]:
        bus, sent = circuit.port(name), parse_bytes(" ".join(rest))
        if bus.kind != "i2c":
            return lambda board: getattr(board, bus.kind)(bus.name).transfer(sent)
        address = circuit.describe()["targets"][bus.name].get(name.lower().partition(".")[0])
        if address is None:
            raise DlpemuError(f"{quote(name)} has several targets; name one's own port")
        return lambda board: board.i2c(bus.name).write_read(address, sent)
