"""The decorators that give a block's methods to the firmware: as a command's check, its handler, or a step."""

from collections.abc import Callable, Collection, Iterable
from functools import cache
from typing import Any, Literal, TypeVar

from dlpemu.emulator.core.firmware.block import Block
from dlpemu.regmaps.commands import Values

Role = Literal["check", "handler", "step"]
Check = TypeVar("Check", bound=Callable[[Any, Values], None])
Handler = TypeVar("Handler", bound=Callable[[Any, Values], Values | bytes | None])
Action = TypeVar("Action", bound=Callable[..., int | None])
Method = TypeVar("Method", bound=Callable[..., Any])

_marks: dict[Role, dict[Callable[..., Any], tuple[str, ...]]] = {"check": {}, "handler": {}, "step": {}}


def checks(*commands: str) -> Callable[[Check], Check]:
    """Mark a method that sees these commands' fields before anything is stored, and may raise Refused."""
    return lambda method: _mark(method, "check", commands)


def handles(*commands: str) -> Callable[[Handler], Handler]:
    """Mark the method that carries these commands out. For a read it returns the reply's fields or bytes."""
    return lambda method: _mark(method, "handler", commands)


def step(name: str) -> Callable[[Action], Action]:
    """Let a method be a Step. Snapshots hold `name` and the arguments, so neither changes once released."""
    return lambda method: _mark(method, "step", (name,))


def name_of_step(method: Any) -> str:
    if method.__func__ not in _marks["step"]:
        raise TypeError(f"{method.__qualname__} needs @step, so that a snapshot can name it")
    return _marks["step"][method.__func__][0]


def collect(role: Role, blocks: Iterable[Block], known: Collection[str] = ()) -> dict[str, Callable[..., Any]]:
    """Find the methods of these blocks that have this role, by the name of their step or of their `known` command."""
    found: dict[str, Callable[..., Any]] = {}
    for block in blocks:
        kind: type = type(block)
        for function in _marked(role, kind):
            for name in _marks[role][function]:
                if role != "step" and name not in known:
                    raise LookupError(f"{function.__qualname__} names {name!r}, and the chip's map has no such command")
                if name in found:
                    raise ValueError(f"{found[name].__qualname__} and {function.__qualname__} are both {role} {name}")
                found[name] = getattr(block, function.__name__)
    return found


@cache
def _marked(role: Role, kind: type) -> list[Callable[..., Any]]:
    return [function for function in vars(kind).values() if callable(function) and function in _marks[role]]


def _mark(method: Method, role: Role, names: tuple[str, ...]) -> Method:
    _marks[role][method] = (*_marks[role].get(method, ()), *names)
    return method
