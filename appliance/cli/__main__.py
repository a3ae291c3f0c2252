"""The `pupilbox` command: finds the subcommand, and turns errors into a message and a status."""

from __future__ import annotations

import importlib
import logging
import os
import pkgutil
import sys
from pathlib import Path

import click

from appliance import __version__
from appliance.errors import InputError, RunError
from hw.errors import DeviceError, SetupError


class _BadInputError(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    """Imports a command only when it is used, so the daemon loads no other's libraries."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        modules = pkgutil.iter_modules([str(Path(__file__).parent)])
        return sorted(module.name for module in modules if not module.name.startswith("_"))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"appliance.cli.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except (InputError, SetupError, DeviceError) as error:
            raise _BadInputError(str(error)) from error
        except BrokenPipeError:
            raise
        except (RunError, OSError) as error:
            raise click.ClickException(str(error)) from error


@click.group("pupilbox", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="pupilbox")
def cli() -> None:
    """Measure a pupil, tell its phase, and fire TTL pulses at it."""


def main() -> None:
    # The sums are small: a pool of BLAS threads would only spin beside the loop.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logging.basicConfig(format="%(message)s", stream=sys.stderr)
    cli(prog_name="pupilbox")


if __name__ == "__main__":
    main()
