"""Commands that play the vehicle, on a served board's serial lines and CAN buses."""

from collections.abc import Iterable

import click

from dlpemu.common.errors import fold
from dlpemu.common.values import Report
from dlpemu.host.client.board import Board
from dlpemu.host.client.channels import as_typed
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
    return board.call("send", channel=channel, words=as_typed(words, text) if kind == "serial" else list(words))


@click.command()
@_channel_argument
@click.argument("words", metavar="MESSAGE|ID", nargs=-1, required=True, shell_complete=_complete_words)
@reports(None)
@with_board
def stop(board: Board, channel: str, words: tuple[str, ...]) -> Report:
    """Stop repeating a CAN message."""
    return board.call("stop", channel=channel, words=list(words))
