"""The ``fakemodel`` command. Exit status: 0 done, 1 bad input or failed fit, 2 bad usage."""

import io
import sys
from typing import Any

import click

from fakemodel.cli import analyses, inference, ntuples, studies, workspaces
from fakemodel.cli.guards import checked
from fakemodel.cli.output import complain, warnings_shown
from fakemodel.errors import FakemodelError, ValidationError
from fakemodel.version import __version__


class _Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def main(self, *arguments: Any, **options: Any) -> Any:
        try:
            return super().main(*arguments, **options)
        except OSError as error:  # from click's own printing, of --help for instance
            sys.stdout = None
            complain("error: ", f"cannot write: {error.strerror or error}")
            sys.exit(1)

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            with warnings_shown():
                return super().invoke(ctx)
        except ValidationError as error:
            complain("error: ", "\n".join(map(str, error.problems)))
        except FakemodelError as error:
            complain("error: ", str(error))
        except MemoryError:
            complain("error: ", "out of memory; use fewer workers, bins or categories")
        except KeyboardInterrupt:
            complain("", "interrupted")
            ctx.exit(130)
        ctx.exit(1)


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="fakemodel")
def main() -> None:
    """Fake-lepton backgrounds and CLs limits, by the three methods of arXiv:1407.5624.

    A workspace may be gzipped, or - for standard input. To try it:

    \b
        fakemodel example harder -o harder.json
        fakemodel limit harder.json --method all
    """


for module in (analyses, inference, workspaces, studies, ntuples):
    for command in module.COMMANDS:
        command.callback = checked(command.callback)
        main.add_command(command)
