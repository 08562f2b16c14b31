"""All that is assumed of a chip, as an overlay in which every key is commented out."""

import json
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from dlpemu.common.values import show_quantity
from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.commands import Command, Payload
from dlpemu.regmaps.figures import COUNT, Figure
from dlpemu.regmaps.frames import Frame
from dlpemu.regmaps.layout import Field
from dlpemu.regmaps.overlay.figures import table_of
from dlpemu.regmaps.overlay.frames import TABLES
from dlpemu.regmaps.overlay.payloads import present_parts
from dlpemu.regmaps.provenance import OVERLAY
from dlpemu.regmaps.registers import READ_WRITE
from dlpemu.regmaps.tps9900x import WHOLE_WORDS

Lines = Iterator[str]
_WIDTH = 116
_PREFIXES = {"Hz": ("M",), **dict.fromkeys(("s", "V", "A"), ("", "m", "u", "n"))}  # mHz would be read as MHz
_OPENING = (
    "All that dlpemu assumes of this board's chips. A line that starts with one # is a key at its present value: "
    "take the # off and give it the value in your documents. What you leave commented out stays a guess, and is "
    "still reported as one. Every table's heading is already here, so add keys under it rather than repeat it. "
    "docs/overlays.md describes each key."
)
_SAFETY = "SFFS757 6.3.2.1 or DLPU094, Communication Interface and Register Protection"
_FULL_MAP = "TI's full register description; the public data sheet's 6.5 has five registers"
_WHERE = {
    "frame": "Figure 6-34 of the TPS99002S-Q1 data sheet, SPI Port 2 Protocol",
    "ad3": "TI's description of the ADC interface; the data sheet's 5.17 has only its timing",
    "password": _SAFETY,
    "checksums": _SAFETY,
    "addresses": _FULL_MAP,
    "fields": _FULL_MAP,
    "resets": _FULL_MAP,
    "enums": "the register map of the part's own data sheet",
    "times": "the timing tables of the part's own data sheet or programmer's guide, or a measurement",
    "thresholds": "the electrical tables of the part's own data sheet or safety manual, or a measurement",
}


def template(maps: Mapping[str, ChipMap]) -> str:
    """Write the overlay for these maps, which are by chip type."""
    lines = [*_prose(_OPENING), "version = 1"]
    for chip, chip_map in maps.items():
        parts = [
            *_tps(chip, chip_map),
            *_enums(chip, chip_map),
            *_controller(chip, chip_map),
            *_figures(chip, chip_map),
        ]
        if parts:
            lines += ["", f"## {'=' * 20} {chip_map.part} {'=' * 20}", *parts]
    return "\n".join(lines) + "\n"


def _prose(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent="## ", subsequent_indent="## ", break_on_hyphens=False)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }" if value else "{}"
    return json.dumps(value, ensure_ascii=False)


def _key(key: str, text: str, note: str = "") -> str:
    return f"# {key} = {text}" + (f"  # {' '.join(note.split())}" if note else "")


def _table(path: str, keys: Iterable[str], about: str = "", where: str = "") -> Lines:
    if keys := list(keys):
        yield from ("", f"[{path}]")
        if where := where or _WHERE.get(path.partition(".")[2], ""):
            about = f"{about} Look in {where}."
        yield from (*_prose(about.strip()), *keys)


def _quantity(number: float, unit: str) -> str | float:
    """With all its digits, so that it reads back as the same."""
    for prefix, factor in (("M", 1e6), ("", 1.0), ("m", 1e-3), ("u", 1e-6), ("n", 1e-9)):
        if prefix in _PREFIXES.get(unit, ()) and abs(number) >= factor:
            return f"{number / factor:.12g} {prefix}{unit}"
    return f"{number:.12g} {unit}" if unit else number


def _meaning(field: Field) -> dict[str, Any]:
    stated: dict[str, Any] = {"signed": field.signed, "limits": field.limits, "values": field.enum}
    if field.scale and field.scale.step and not field.scale.span:
        stated["scale"] = _quantity(field.scale.step, field.scale.unit)
        stated["offset"] = field.scale.start and _quantity(field.scale.start, field.scale.unit)
    return {key: value for key, value in (stated | {"optional": field.optional}).items() if value}


def _note(field: Field) -> str:
    scale, top = field.scale, ""
    if scale and scale.span:
        top = f"its top code is {show_quantity(scale.start + scale.span, scale.unit)}"
    elif scale and not scale.step:
        top = str(scale)
    return "; ".join(filter(None, (field.docs, top)))


def _figures(chip: str, chip_map: ChipMap) -> Lines:
    def line(name: str, figure: Figure) -> str:
        value = round(figure.value) if figure.unit == COUNT else _quantity(figure.value, figure.unit)
        return _key(name, _toml(value), "; ".join(filter(None, (figure.doc, figure.source.detail))))

    guesses = {name: figure for name, figure in chip_map.figures.items() if figure.source.is_a_guess}
    for kind in ("times", "thresholds"):
        yield from _table(f"{chip}.{kind}", (line(n, each) for n, each in guesses.items() if table_of(each) == kind))


def _enums(chip: str, chip_map: ChipMap) -> Lines:
    if "enums" in chip_map.overlay_tables and "fields" not in chip_map.overlay_tables:  # which would list them
        for name, item in chip_map.registers.items.items():
            if item.field.enum and item.source.is_a_guess:
                keys = (_key(label, str(code)) for label, code in item.field.enum.items())
                yield from _table(f"{chip}.enums.{name}", keys, where=_WHERE["enums"])


def _controller(chip: str, chip_map: ChipMap) -> Lines:
    if not (rules := chip_map.controller):
        return
    options = (
        _key(name, _toml(choices[0]), f"or {', '.join(choices[1:])}: {rules.options[name]}")
        for name, choices in chip_map.options.items()
    )
    yield from _table(f"{chip}.options", options, where=rules.where["options"])
    errors = (
        _key(name, _toml({"code": error.code, "category": error.category}), error.text)
        for name, error in chip_map.errors.items()
        if error.source.is_a_guess
    )
    if "errors" in chip_map.overlay_tables:
        about = "A new name adds an error, and NAME = 12 changes only the code."
        yield from _table(f"{chip}.errors", errors, about, rules.where["errors"])
    yield ""
    yield from _prose(
        f"Commands. Look in {rules.where['commands']}. Keep the names of the fields, as the behaviour finds them by "
        "name. Fields are listed in wire order, lowest bits first. `remove = true` takes a command away, and a table "
        "with a new name adds one."
    )
    for command in chip_map.commands.values():
        if command.name not in rules.framing:
            write = chip_map.commands.get(command.name.removeprefix("read_"))
            yield from _command(chip, command, write)


def _fields(payload: Payload) -> str:
    fields: dict[str, Any] = {}
    for part in present_parts(payload):
        if isinstance(part, Field):
            fields[part.name] = {"bits": part.width, **_meaning(part)} if _meaning(part) else part.width
        else:
            fields[f"reserved{len(fields)}" if "reserved" in fields else "reserved"] = part.sizeof()
    return _toml(fields)


def _command(chip: str, command: Command, write: Command | None) -> Lines:
    about = [f"{command.doc}. Its op-code is {command.opcode_source}, and its layout is {command.layout_source}."]
    keys = [_key("opcode", f"0x{command.opcode:02X}")]
    reply = command.reply
    if write and reply and reply.slots == write.request.slots and reply.size == write.request.size:
        about.append(f"Its reply follows the fields of {write.name}, unless you give it a `reply`.")
        reply = None
    payloads = {"fields": command.request if command.request.size or not command.reply else None}
    if reply and not reply.data:
        payloads |= {"reply": reply, "records": reply.records}
    for key, payload in payloads.items():
        if payload:
            keys.append(_key(key, _fields(payload)))
            about += [f"{name}: {_note(field)}." for name, field in payload.fields.items() if _note(field)]
    if any(payload and payload.size > 1 for payload in payloads.values()):
        keys.append(_key("byte_order", _toml((reply or command.request).order)))
    keys += [_key("modes", _toml(command.modes)), _key("products", _toml(command.products))]
    if command.setting and not command.reply:
        keys.append(_key("held", _toml(bool(command.held))))
    yield from _table(f"{chip}.commands.{command.name}", keys, " ".join(about))


def _frame(frame: Frame) -> str:
    fields: dict[str, Any] = {}
    for name, part in frame.parts.items():
        if part.is_parity:
            fields[name] = {"sense": part.sense or frame.sense, "covers": part.covers}
        elif part.value is not None:
            fields[name] = {"bits": part.width, "value": part.value}
        else:
            fields[name] = {"bits": part.width, "values": part.codes} if part.codes else part.width
    return _toml(fields)


def _tps(chip: str, chip_map: ChipMap) -> Lines:
    if not chip_map.frames:
        return
    if chip_map.password.source.is_a_guess:
        yield from _table(chip, [_key("password", f"0x{chip_map.password.value:04X}")], where=_WHERE["password"])
    for link, names in TABLES.items():
        frames = {name: chip_map.frames[name] for name in names}
        keys = (_key(name, _frame(frame)) for name, frame in frames.items() if frame.source.is_a_guess)
        yield from _table(f"{chip}.{link}", keys, "Fields in wire order, first bit first.")
    for name, section in chip_map.sections.items():
        if section.source.is_a_guess:
            stated = {"covers": section.covers, "rule": section.rule, "bits": section.bits, "start": section.start}
            keys = (_key(key, _toml(value)) for key, value in stated.items())
            yield from _table(f"{chip}.checksums.{name}", keys, where=_WHERE["checksums"])
    guessed = [register for register in chip_map.registers if register.source.is_a_guess]
    addresses = (_key(register.name, f"0x{register.address:02X}", register.access) for register in guessed)
    yield from _table(f"{chip}.addresses", addresses, f"[{chip}.registers.NAME] adds or removes a register.")
    places, resets = [], []
    for register in chip_map.registers:
        for name, field in register.layout.fields.items():
            source = field.source or register.source
            moved_only = source == OVERLAY and not field.source  # an address says nothing of the fields
            if (source.is_a_guess or moved_only) and name not in WHOLE_WORDS:
                at = f"{register.name}[{register.layout.bits(name)}]"
                places.append(_key(name, _toml({"at": at, **_meaning(field)} if _meaning(field) else at), _note(field)))
            code = chip_map.registers.at_reset(name)
            if source.is_a_guess and code and register.access == READ_WRITE and name not in chip_map.sections:
                resets.append(_key(name, f"0x{code:X}", field.meaning(code) or field.docs))
    yield from _table(f"{chip}.fields", places, "A field may move to any register with the same access.")
    yield from _table(f"{chip}.resets", resets, "Fields that are not listed reset to 0.")
