"""What the panel shows of a chip, out of its many signals. Names are the chip's own, such as PROJ_ON."""

from collections.abc import Mapping
from typing import NamedTuple


class Button(NamedTuple):
    words: str
    command: str  # as it is typed
    pressed_in: str  # the controller's state, or the source of its picture
    product: str = ""  # if only one has it


class Looks(NamedTuple):
    card: tuple[str, ...] = ()
    bench: tuple[str, ...] = ()  # the inputs that get a control
    lanes: tuple[str, ...] = ()  # of the timeline
    shortcuts: Mapping[str, tuple[str, str]] = {}  # by an input on the bench: a fault, and the words on its button
    park_mark: str = ""  # the signal whose fall shows that the mirrors are parked
    park_span: int = 0  # how many nanoseconds of the timeline show a park best
    works_with: tuple[str, ...] = ()  # the types of chip that are shown together with this one
    is_dmd: bool = False  # the picture is dark unless its state is ACTIVE
    read_only_ports: tuple[str, ...] = ()
    # A controller's:
    buttons: tuple[Button, ...] = ()
    example: str = ""  # of a command
    error_list: str = ""  # what TI calls it


OVERHEAT = {"temperature": ("overheat", "Overheat")}
