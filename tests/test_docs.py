"""The manual is run: each page's blocks in order, in a folder of its own, beside a served `lab`.

A block with a file name after its language is written to that file. A `python` block is executed. In a
`console` block each `$` line must succeed, and print the lines under it, where ... stands for anything.
A `dlpemu serve` line takes the place of the `lab`. The page's port numbers become the free ones in use.
"""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from dlpemu import host
from dlpemu.emulator import kit
from hosts import has_nodes
from support import PATIENCE, ROOT, needs, server_process

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
TOOLS = {
    "README": ["cc", "make", "arm-none-eabi-gcc", "qemu-system-arm"],
    "c-firmware": ["cc", "arm-none-eabi-gcc", "qemu-system-arm"],
    "device-nodes": ["i2cget"],
    "firmware": ["cc", "make", "arm-none-eabi-gcc", "qemu-system-arm"],
    "ftdi": ["flashrom"],
    "linux-channels": ["cansend"],
    "parts": ["flashrom"],
}


class Reader:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.ports = folder, stack, {}
        shutil.copytree(ROOT / "examples", folder / "examples")

    def serve(self, *arguments):
        """Returns what it printed."""
        free = ["0" if word == "7250" else word for word in arguments]
        process, ready = self.stack.enter_context(server_process(self.folder, *free))
        in_order = [ready["control"], *ready["ports"].values(), ready.get("panel", ":")]
        self.ports = {str(7230 + n): address.rsplit(":")[-1].strip("/") for n, address in enumerate(in_order)}
        self.ports["7250"] = ready.get("serprog", ":").split(":")[1]
        return os.read(process.stdout.fileno(), 1 << 16).decode()

    def local(self, text):
        return re.sub(r"\b72[345]\d\b", lambda port: self.ports.get(port[0], port[0]), text)

    def run(self, *command):
        if not self.ports:
            self.serve()
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        variables = os.environ | {"PATH": path, "DLPEMU_CONNECT": f"127.0.0.1:{self.ports['7230']}"}
        options = {"cwd": self.folder, "env": variables, "timeout": PATIENCE, "stdin": subprocess.DEVNULL}
        done = subprocess.run(list(map(self.local, command)), capture_output=True, text=True, **options)
        assert done.returncode == 0, (command, done.stdout, done.stderr)
        return done.stdout

    def type(self, line, expected=()):
        is_server = line.startswith("dlpemu serve")
        printed = self.serve(*shlex.split(line, comments=True)[2:]) if is_server else self.run("bash", "-c", line)
        for text in expected:
            pattern = ".*".join(map(re.escape, self.local(text).split("...")))
            assert re.search(f"^{pattern}$", printed, re.MULTILINE), (line, text, printed)


@pytest.fixture
def reader(tmp_path):
    with ExitStack() as stack:
        yield Reader(tmp_path, stack)


def runnable(page):
    text = page.read_text()
    marks = [needs(*TOOLS.get(page.stem, ())), *(has_nodes if "dlpemu run" in text else ())]
    return [pytest.param(page, id=page.stem, marks=marks)] if re.search("```(console|python)", text) else []


@pytest.mark.parametrize("page", [each for page in PAGES for each in runnable(page)])
@pytest.mark.slow
def test_the_page_works(page, reader):
    for language, name, text in BLOCK.findall(page.read_text()):
        if name:
            (reader.folder / name).write_text(text)
        elif language == "python":
            reader.run(sys.executable, "-c", text)
        elif language == "console":
            for step in f"\n{text}".split("\n$ ")[1:]:
                line, *expected = step.splitlines()
                reader.type(line, expected)


@pytest.mark.parametrize("command", re.findall(r"dlpemu run .*", (ROOT / "docs/ci.md").read_text()))
@needs("cc")
@pytest.mark.slow
def test_the_ci_recipes(command, reader):
    program = reader.folder / "host"
    program.write_text("#!/bin/sh\ndlpemu cmd dlpc230 operating_mode mode=display; sleep 2m")
    program.chmod(0o755)
    (reader.folder / "dip.scenario").write_text("when dlpc230.state DISPLAY: after 1min, inject tps99000.brownout")
    reader.type(command)


def test_no_command_hides_in_a_block_that_is_not_run():
    shell_blocks = [text for page in PAGES for kind, _, text in BLOCK.findall(page.read_text()) if kind == "sh"]
    assert shell_blocks and not [text for text in shell_blocks if re.search("^dlpemu", text, re.MULTILINE)]


def test_links_lead_somewhere_and_the_readme_leads_to_every_page():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https:)([^)#]+)#?([^)]*)\)", page.read_text()):
            assert (page.parent / path).exists(), (page, path)
            headings = re.findall(r"(?m)^#+ (.*)", (page.parent / path).read_text()) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], (
                page,
                anchor,
            )
        assert page == PAGES[0] or f"(docs/{page.name})" in PAGES[0].read_text()


def test_the_generated_pages_are_current():
    for path, text in runpy.run_path(ROOT / "docs/generate.py")["pages"]().items():
        assert path.read_text() == text, "run `make docs`"


@pytest.mark.parametrize(
    ("page", "names"),
    [("python", [*host.__all__, *(name for name in vars(host.Board) if name[0] != "_")]), ("own-chips", kit.__all__)],
)
def test_the_public_api_is_named(page, names):
    text = (ROOT / f"docs/{page}.md").read_text()
    assert [name for name in names if not re.search(rf"`{name}\b", text)] == []
