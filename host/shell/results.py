"""Commands that write results. No earlier result outlives one, even if its arguments are wrong."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise, takewhile
from pathlib import Path
from typing import Any

import click

from dlpemu.common.errors import DlpemuError
from dlpemu.common.files import remove_stale


class WritesResults(click.Command):
    def make_context(self, info_name: str | None, args: list[str], *more: object, **options: object) -> click.Context:
        given = list(takewhile(lambda word: word != "--", args))
        try:
            return super().make_context(info_name, args, *more, **options)  # type: ignore[arg-type]
        except click.UsageError:
            self._void_results(given)
            raise

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except DlpemuError as error:
            from dlpemu.host.testing.junit import explain_junit

            out = ctx.params.get("out")
            if path := ctx.params.get("junit") or (out and out / "junit.xml"):
                with suppress(DlpemuError, OSError):  # the first error is the one to report
                    explain_junit(path, str(error))
            raise

    def _void_results(self, words: list[str]) -> None:
        from dlpemu.host.testing.campaign import files
        from dlpemu.host.testing.junit import begin_junit

        known = {name for parameter in self.params for name in parameter.opts}
        for option, value in _options(words):
            with suppress(DlpemuError):
                if option == "--junit" and option in known and Path(value).is_file():
                    begin_junit(Path(value))
                elif option in ("--trace", "--lcov") and option in known:
                    remove_stale(Path(value))
                elif option == "--out" and option in known and Path(value).is_dir():
                    files.begin(Path(value), keep_data=self.name == "merge")


def _options(words: list[str]) -> Iterator[tuple[str, str]]:
    yield from pairwise(words)
    yield from (word.partition("=")[::2] for word in words if "=" in word)
