"""A host that shows the picture, and recovers from an emergency shutdown.

    dlpemu run --scenario recovery.scenario -- python3 supervisor.py

With --buggy it tries System Reset, which the data sheet rules out: only PROJ_ON ends a shutdown.
"""

import sys
from contextlib import suppress

from dlpemu.host import Dlpc230, EmergencyShutdown, connect

with connect() as board:
    controller = Dlpc230(board.spi("dlpc230.spi"))
    controller.write("operating_mode", mode="display")

    board.wait("dlpc230.HOST_IRQ", "high", timeout="10s")
    for error in controller.errors():  # before the reset, which empties the history
        print(error["text"])
    board.advance("200ms")

    if "--buggy" not in sys.argv:
        board.set("tps99000.PROJ_ON", "low")
        board.advance("10ms")
        board.set("tps99000.PROJ_ON", "high")
    with suppress(EmergencyShutdown):
        controller.write("system_reset" if "--buggy" in sys.argv else "clear_short_status")
        controller.write("operating_mode", mode="display")
