"""Commands that play the vehicle, on a served board's serial lines and CAN buses."""

from collections.abc import Iterable

import click

from dlpemu.common.errors import DlpemuError, fold
from dlpemu.common.text import quote_bytes, unescape
from dlpemu.common.values import Report, parse_bytes
from dlpemu.host.client.board import Board
from dlpemu.host.shell.completion import completing
from dlpemu.host.shell.options import reports, with_board

_channel_argument = click.argument("channel", shell_complete=completing(lambda b: b.description.get("channels", ())))


def _complete_words(context: click.Context, parameter: click.Parameter, typed: str) -> list[str]:
    """Complete a message, then its signals, and after a signal's = its labels."""

    def choices(board: Board) -> Iterable[str]:
        channel = board.description.get("channels", {}).get(fold(context.params["channel"] or ""), {})
        messages = {fold(message["name"]): message for message in channel.get("messages", ())}
        if not (earlier := context.params.get("words")):
            return [message["name"] for message in messages.values()]
        signals = messages.get(fold(earlier[0]), {}).get("signals", ())
        if "=" in typed:
            return [f"{signal['name']}={label}" for signal in signals for label in signal.get("labels", ())]
        return [f"{signal['name']}=" for signal in signals]

    return completing(choices)(context, parameter, typed)


def _is_hex(words: Iterable[str]) -> bool:
    try:
        return all(len(word) > 1 and not word.isspace() and parse_bytes(word) for word in words)
    except DlpemuError:
        return False


@click.command()
@_channel_argument
@click.argument("words", nargs=-1, required=True, shell_complete=_complete_words)
@click.option("--text", is_flag=True, help="Serial: send WORDS as text, although they look like hex.")
@reports(None)
@with_board
def send(board: Board, channel: str, words: tuple[str, ...], text: bool) -> Report:
    """Send to the host on a channel, as a scenario does.

    \b
    Serial:  dlpemu send vehicle 'DIM 30\\n'     dlpemu send vehicle 02 1E 03
    CAN:     dlpemu send body HudRequest Brightness=30 every 10ms
             dlpemu send body 0x100 01 3C
    """
    kind = board.description.get("channels", {}).get(fold(channel), {}).get("kind")
    has_its_quotes = words[0].startswith('"') and words[-1].endswith('"')
    if kind == "serial" and (text or not (_is_hex(words) or has_its_quotes)):
        words = (quote_bytes(unescape(" ".join(words))),)
    return board.call("send", channel=channel, words=list(words))


@click.command()
@_channel_argument
@click.argument("words", metavar="MESSAGE|ID", nargs=-1, required=True, shell_complete=_complete_words)
@reports(None)
@with_board
def stop(board: Board, channel: str, words: tuple[str, ...]) -> Report:
    """Stop repeating a CAN message."""
    return board.call("stop", channel=channel, words=list(words))
