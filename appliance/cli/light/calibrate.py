"""`pupilbox light calibrate`."""

from __future__ import annotations

import contextlib
import functools
import signal
from pathlib import Path

import click

from appliance.cli import _options as options
from appliance.cli.light._calibrations import finish
from appliance.cli.light._shared import light_rig
from appliance.config.light import LightSettings
from appliance.core.errors import InputError, RunError
from appliance.light.calibration import Calibration
from appliance.light.calibration_file import check_unused
from appliance.light.connection import connect, owning_hub
from appliance.light.counts import Responsivity
from appliance.light.dose import Dose
from appliance.light.engine import Engine
from appliance.light.safety import Guard
from appliance.light.spectra_files import read_responsivity
from appliance.light.sweep import Journal, Sweep
from appliance.services.light.virtual import VIRTUAL_SOURCE, start_hub
from hw.clock import Clock, MonotonicClock
from hw.errors import DeviceError, require
from hw.light.dsf import FULL
from hw.light.spectrometer import Spectrometer
from hw.light.stlab import Stlab
from hw.sim import spectrometer as sts
from hw.sim.clock import ManualClock
from hw.sim.luminaire import irradiance

_SHORTEST_LIGHT_S = 5


@click.command("calibrate")
@click.option("--rig", "rig_name", required=True, metavar="FILE|virtual", help="The rig file.")
@options.out_option
@click.option(
    "--levels",
    type=click.IntRange(2, 256),
    default=64,
    show_default=True,
    help="How many settings of each channel to measure, evenly spaced from 0.",
)
@click.option("--yes", is_flag=True, help="Nobody is in the rig; do not ask.")
@options.json_option
def command(rig_name: str, out: Path, levels: int, yes: bool, as_json: bool) -> None:
    """Measure every channel with a spectrometer at the eye's place. Run it again to resume."""
    settings = light_rig(rig_name).light
    assert settings
    check_unused(out)
    require("matplotlib", "light")
    virtual = settings.driver == "virtual"
    if virtual and settings.limits.max_setting is None:
        limits = settings.limits.model_copy(update={"max_setting": FULL})
        settings = settings.model_copy(update={"limits": limits, "field_deg": 180})
    top, longest_s = settings.limits.max_setting, settings.limits.max_duration_s
    if settings.driver == "none":
        raise InputError("light.driver is none, so this rig has no STLAB to calibrate.")
    if not top or longest_s < _SHORTEST_LIGHT_S:
        raise InputError(
            "A sweep shows light of unknown hazard. In the rig file, state how far it may go as "
            f"light.limits.max_setting, and allow a max_duration_s of {_SHORTEST_LIGHT_S} or more."
        )
    clock = ManualClock() if virtual else MonotonicClock()  # nobody need wait for a simulation
    with contextlib.ExitStack() as cleanup:
        stlab, meter, responsivity = (_virtual if virtual else _real_devices)(
            settings, clock, cleanup
        )
        cleanup.callback(stlab.link.close)
        about = {
            "source": VIRTUAL_SOURCE if virtual else f"STLAB at {stlab.link.name}",
            "address": settings.address,
            "spectrometer": meter.name,
            "field_deg": settings.field_deg,
        }
        journal = Journal(out, about)
        if not (yes or virtual):
            question = f"Each channel will be lit at up to {top}. Is the rig free of any eye?"
            click.confirm(question, abort=True, err=True)
        for number in (signal.SIGTERM, signal.SIGHUP):  # these too must end with the light dark
            if signal.getsignal(number) != signal.SIG_IGN:
                cleanup.callback(
                    signal.signal, number, signal.signal(number, signal.default_int_handler)
                )
        engine = Engine(stlab, Guard(settings, None, Dose(clock)))
        try:
            Sweep(engine, meter, responsivity, clock, longest_s).run(
                journal, top, levels, functools.partial(options.progress, label="Spectra")
            )
        except (DeviceError, RunError, KeyboardInterrupt) as error:
            raise RunError(
                f"{str(error) or 'Stopped.'} The light is {engine.state}. {len(journal.measured)} "
                "spectra are saved; run the same command again to go on."
            ) from error
    finish(Calibration(journal.measured, about), out, as_json)


def _real_devices(
    settings: LightSettings, clock: Clock, cleanup: contextlib.ExitStack
) -> tuple[Stlab, Spectrometer, Responsivity]:
    if (own := settings.spectrometer) is None:
        raise InputError(
            "The rig file has no light.spectrometer. Add it, or measure with another instrument "
            "and use `pupilbox light import-spectra`."
        )
    stlab = connect(settings)
    cleanup.enter_context(owning_hub(settings))
    meter = Spectrometer.open(own.serial)
    cleanup.callback(meter.close)
    files = (own.uj_per_count, own.collection_area_cm2, own.dark_model)
    return stlab, meter, read_responsivity(meter.wavelengths_nm, *files)


def _virtual(
    settings: LightSettings, clock: Clock, cleanup: contextlib.ExitStack
) -> tuple[Stlab, Spectrometer, Responsivity]:
    hub, stlab = start_hub(settings, clock)
    cleanup.callback(hub.close)
    shown_at = hub.luminaires[1].shown_at
    device = sts.VirtualSts(lambda nm: irradiance(shown_at(clock.now_s()), nm), clock)
    responsivity = Responsivity(sts.WAVELENGTHS_NM, sts.UJ_PER_COUNT, sts.AREA_CM2)
    return stlab, Spectrometer(device.opened()), responsivity
