from pathlib import Path

import firmwares
import pytest

from hosts import built

SOURCE = Path(__file__).parent / "runs/host.c"


@pytest.fixture(scope="session")
def keeper(tmp_path_factory):
    """Gives the command of host.c in one of its modes, as a Linux program or as firmware."""
    folder = tmp_path_factory.mktemp("keeper")
    program = built(SOURCE, folder, "cc")

    def command(mode, is_firmware=False):
        if not is_firmware:
            return [str(program), mode]
        options = ("-DFIRMWARE", f'-DMODE="{mode}"', f"-I{firmwares.CASES}")
        image = firmwares.build(folder / f"{mode}.elf", SOURCE, *options)
        image.write_bytes(image.read_bytes().replace(b"the name of the case goes here.", b"keeper".ljust(31, b"\0")))
        return [str(image)]

    return command
