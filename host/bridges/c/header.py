"""The chips' maps as C macros, each marked with where it comes from."""

import re
from collections.abc import Mapping

from dlpemu.common.errors import DlpemuError
from dlpemu.regmaps.chipmap import ChipMap
from dlpemu.regmaps.commands import Command, Payload
from dlpemu.regmaps.frames import Frame
from dlpemu.regmaps.layout import Field
from dlpemu.regmaps.provenance import Source
from dlpemu.regmaps.registers import Register

_OPENING = """\
/* Written by `dlpemu export`. Do not edit.
 *
 * Each value is marked documented, observed, overlay or assumed. An assumed one is dlpemu's guess, not the
 * maker's: check it against the maker's documents before it goes near real hardware.
 *
 * CHIP_REG_R            a register's address, with CHIP_RESET_R, and CHIP_WRITE_REG_R where writes go elsewhere
 * CHIP_R_F_SHIFT, _MASK a field of that register; the mask is in place
 * CHIP_OP_C             a command's op-code
 * CHIP_C_SIZE           the bytes in the fixed part of its payload; likewise C_REPLY and C_REPLY_RECORD
 * CHIP_C_LONG_SIZE      the same with its optional fields, where it has any
 * CHIP_C_F_BIT, _WIDTH  a field of that payload, by its lowest bit, counted from bit 0 of the first byte
 * CHIP_C_F_BIG_ENDIAN   1 if its higher bytes come before that bit's byte; DLPEMU_FIELD takes care of it
 * CHIP_R_F_SCALE        what one count of a field is, in the unit that its comment names; _OFFSET is added
 * CHIP_R_F_TABLE        or else what each code stands for, as an initialiser; a higher code stands for the last
 * CHIP_FRAME_P_SIZE     the bytes of a frame or packet. Its fields have _SHIFT and _WIDTH in the whole frame, read as
 *                       one number with the first bit on top; a fixed one has _VALUE, a parity bit _COVERS and _ODD
 * CHIP_CHECKSUMn_COVERS the addresses that a checksum is taken over; its comment gives the rule
 * CHIP_R_F_LABEL        a field's named value, not shifted
 * CHIP_ERROR_E          an error code; CHIP_ERRORS(X) gives X(code, "E") for each
 */
#ifndef DLPEMU_CHIPS_H
#define DLPEMU_CHIPS_H

#include <stdint.h>

/* The raw bits of a payload's field, as in DLPEMU_FIELD(status, DLPC230_READ_SHORT_STATUS_REPLY_MODE). */
#define DLPEMU_FIELD(payload, field) \\
    (field##_BIG_ENDIAN ? dlpemu_big_bits : dlpemu_bits)(payload, field##_BIT, field##_WIDTH)

static inline uint64_t dlpemu_bits(const uint8_t *payload, unsigned bit, unsigned width)
{
    uint64_t value = 0;
    while (width--)
        value = (value << 1) | (((uint32_t)payload[(bit + width) / 8] >> ((bit + width) % 8)) & 1u);
    return value;
}

static inline uint64_t dlpemu_big_bits(const uint8_t *payload, unsigned bit, unsigned width)
{
    uint64_t value = 0;
    while (width--) {
        unsigned up = bit % 8 + width;
        value = (value << 1) | (((uint32_t)payload[bit / 8 - up / 8] >> (up % 8)) & 1u);
    }
    return value;
}
"""
_SPELLINGS = str.maketrans({"µ": "u", "×": "x", "−": "-", "°": "deg ", "Ω": "ohm", "±": "+-"})


def chips_header(maps: Mapping[str, ChipMap]) -> str:
    header = _Header()
    for name, chip_map in maps.items():
        header.chip(name, chip_map)
    return "\n".join([_OPENING.rstrip(), *header.lines, "", "#endif", ""])


def _identifier(*words: str) -> str:
    return re.sub(r"[^A-Z0-9]+", "_", "_".join(words).translate(_SPELLINGS).upper()).strip("_")


def _comment(text: str) -> str:
    """Make text plain ASCII that cannot end a comment early or make a trigraph."""
    plain = " ".join(re.sub(r"[^ -~]", " ", text.translate(_SPELLINGS)).split())
    return "/* " + re.sub(r"(\*(?=/)|/(?=\*)|\?(?=\?))", r"\1 ", plain) + " */"


class _Header:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self._defined: set[str] = set()

    def chip(self, name: str, chip_map: ChipMap) -> None:
        if not (chip_map.registers or chip_map.commands or chip_map.errors):
            return
        self.lines += ["", _comment(f"{'=' * 8} {chip_map.part} {'=' * 8}")]
        for register in chip_map.registers:
            self._register(name, register, chip_map.registers.width // 4)
        for key, frame in chip_map.frames.items():
            self._frame((name, "FRAME", key), frame)
        if chip_map.sections:
            self._protection(name, chip_map)
        for command in chip_map.commands.values():
            self._command(name, command)
        if chip_map.errors:
            self.lines.append("")
            for error in chip_map.errors.values():
                self._define((name, "ERROR", error.name), f"0x{error.code:03X}u", error.source, error.text)
            entries = [f'X({_identifier(name, "ERROR", key)}, "{_identifier(key)}")' for key in chip_map.errors]
            self.lines += ["", " \\\n    ".join([f"#define {_identifier(name, 'ERRORS')}(X)", *entries])]

    def _register(self, chip: str, register: Register, digits: int) -> None:
        name, source = register.name, register.source
        self.lines.append("")
        self._define((chip, "REG", name), f"0x{register.address:02X}u", source, register.access)
        if register.write_address is not None:
            self._define((chip, "WRITE_REG", name), f"0x{register.write_address:02X}u", source)
        self._define((chip, "RESET", name), f"0x{register.reset:0{digits}X}u", source)
        for key, field in register.layout.fields.items():
            shift, mask = register.layout.slots[key]
            self._field((chip, name), field, source, SHIFT=str(shift), MASK=f"0x{mask << shift:0{digits}X}u")

    def _frame(self, words: tuple[str, ...], frame: Frame) -> None:
        self.lines.append("")
        self._define((*words, "SIZE"), str(frame.size), frame.source)
        for name, part in frame.parts.items():
            macros = {"SHIFT": str(frame.layout.slots[name][0]), "WIDTH": str(part.width)}
            macros |= {label: f"{code}u" for label, code in part.codes.items()}
            if part.value is not None:
                macros["VALUE"] = f"0x{part.value:X}u"
            if part.is_parity:
                macros["COVERS"] = f"0x{frame.mask(*part.covers):0{2 * frame.size}X}u"
                macros["ODD"] = str(int((part.sense or frame.sense) == "odd"))
            for suffix, value in macros.items():
                self._define((*words, name, suffix), value, frame.source)

    def _protection(self, chip: str, chip_map: ChipMap) -> None:
        request = chip_map.frames["request"]
        self.lines.append("")
        if "write" in request.widths:
            level = int(chip_map.options["write_bit"][0] == "high")
            self._define((chip, "FRAME_REQUEST_WRITE_LEVEL"), str(level), request.source, "the write field in a write")
        self._define((chip, "PASSWORD_VALUE"), f"0x{chip_map.password.value:04X}u", chip_map.password.source)
        for name, section in chip_map.sections.items():
            addresses = ", ".join(f"0x{chip_map.registers.by_name[each].address:02X}u" for each in section.covers)
            rule = f"{section.rule} in {section.bits} bits, from 0x{section.start:X}"
            if section.rule == "crc":
                rule += f", polynomial 0x{section.polynomial:X}"
            self._define((chip, name, "COVERS"), f"{{{addresses}}}", section.source, rule)

    def _command(self, chip: str, command: Command) -> None:
        self.lines.append("")
        self._define((chip, "OP", command.name), f"0x{command.opcode:02X}u", command.opcode_source, command.doc)
        self._payload((chip, command.name), command.request, command.layout_source)
        if command.reply:
            self._payload((chip, command.name, "REPLY"), command.reply, command.layout_source)

    def _payload(self, words: tuple[str, ...], payload: Payload, source: Source) -> None:
        rest = ""
        if payload.data:
            rest = "data follows"
        elif payload.records:
            rest = "records follow"
        if payload.size:
            self._define((*words, "SIZE"), str(payload.short_size), source, rest)
        if payload.optional:
            self._define((*words, "LONG_SIZE"), str(payload.size), source)
        big = payload.order == "big"
        for key, field in payload.fields.items():
            bit = payload.slots[key][0]
            if big:
                bit = 8 * (payload.size - 1 - bit // 8) + bit % 8
            self._field(words, field, source, BIT=str(bit), WIDTH=str(field.width), BIG_ENDIAN=str(int(big)))
        if payload.records:
            self._payload((*words, "RECORD"), payload.records, source)

    def _field(self, owner: tuple[str, ...], field: Field, source: Source, **places: str) -> None:
        words, source = (*owner, field.name), field.source or source
        note = "; ".join(filter(None, (field.docs, field.units)))
        for suffix, value in places.items():
            self._define((*words, suffix), value, source, note)
            note = ""
        if field.scale and field.scale.step:
            self._define((*words, "SCALE"), f"({float(field.scale.step)!r})", source, field.scale.unit)
            if field.scale.start:
                self._define((*words, "OFFSET"), f"({float(field.scale.start)!r})", source, field.scale.unit)
        elif field.scale and field.scale.table:
            values = ", ".join(repr(float(value)) for value in field.scale.table)
            self._define((*words, "TABLE"), f"{{{values}}}", source, field.scale.unit)
        for label, code in field.enum.items():
            self._define((*words, label), f"{code}u" if code >= 0 else f"({code})", source)

    def _define(self, words: tuple[str, ...], value: str, source: Source, note: str = "") -> None:
        name = _identifier(*words)
        if name in self._defined:
            raise DlpemuError(f"two items would both be {name} in C; rename one of them")
        self._defined.add(name)
        self.lines.append(f"#define {name:55} {value:8} {_comment(f'{source}: {note}' if note else str(source))}")
