"""The `pupilbox` command: finds the subcommand, and turns errors into a message and a status."""

from __future__ import annotations

import logging
import os
import sys

import click

from appliance import __version__
from appliance.cli._group import ModuleGroup
from appliance.core.errors import InputError, RunError
from hw.errors import DeviceError, SetupError


class _BadInputError(click.ClickException):
    exit_code = 2


class _Commands(ModuleGroup):
    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except (InputError, SetupError, DeviceError) as error:
            raise _BadInputError(str(error)) from error
        except BrokenPipeError:
            raise
        except (RunError, OSError) as error:
            raise click.ClickException(str(error)) from error


@click.group(
    "pupilbox",
    cls=_Commands,
    package="appliance.cli",
    context_settings={"help_option_names": ["-h", "--help"]},
)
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
