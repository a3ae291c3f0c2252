"""Photometry and calibration, against real measurements."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.core.errors import InputError
from appliance.light.calibration import Calibration
from appliance.light.calibration_file import load_calibration, write_calibration
from appliance.light.photometry import ALPHA_OPIC, BLUE_HAZARD, WAVELENGTHS_NM, WEIGHTS
from appliance.light.spectra_files import (
    read_readings,
    read_responsivity,
    read_spectra,
    read_spectrum,
)
from appliance.reports.document import Report
from appliance.services.light.virtual import virtual_calibration
from hw.errors import DeviceError
from hw.light.spectrometer import Spectrometer
from hw.sim.luminaire import irradiance
from hw.sim.spectrometer import UJ_PER_COUNT, VirtualSts
from tests.fakes.ocean import SimulatedOceanSt
from tests.light.rigs import is_dark, rig_file
from tests.support import assert_refused, pupilbox


def from_counts(data, name):
    counts = read_spectra(data / f"sts_raw_{name}_counts.csv.gz")
    area_cm2 = float((data / "sts_collection_area_cm2.csv").read_text())
    meter = read_responsivity(
        counts.wavelengths_nm, data / "sts_uj_per_count.csv", area_cm2, data / "sts_dark_model.txt"
    )
    readings = read_readings(counts, data / f"sts_raw_{name}_info.csv")
    return counts, [meter.irradiance(reading) for reading in readings]


def test_the_papers_blue_stimulus(data):
    given = ("--calibration", data / "stlab_sphere_spectra.csv.gz")
    result = pupilbox("light", "describe", *given, "--settings", "0,0,0,3705,0,0,0,0,0,0", "--json")
    figures = json.loads(result.stdout)
    assert figures["illuminance_lx"] == pytest.approx(800, rel=0.001)
    assert figures["melanopic_edi_lx"] == pytest.approx(4986, rel=0.001)


def test_the_spheres_blue_light_radiance(data):
    given = ("--spectrum", data / "sphere_radiance_all_on.csv", "--unit", "W/sr/m2/nm")
    figures = json.loads(pupilbox("light", "describe", *given, "--field-deg", 180, "--json").stdout)
    assert round(figures["blue_light_radiance_w_m2_sr"], 1) == 16.8
    assert figures["luminance_cd_m2"] == pytest.approx(18_700, rel=0.005)
    assert_refused(pupilbox("light", "describe", *given), "--field-deg")
    table = pd.read_csv(data / "blue_light_hazard.csv", index_col=0).B
    np.testing.assert_allclose(BLUE_HAZARD[:321], table.loc[380:], rtol=1e-3)


def test_raw_counts_reproduce_pyplrs_table(data):
    counts, spectra = from_counts(data, "led")
    measured = counts.measurements(spectra)
    theirs = pd.read_csv(data / "pyplr_alphaopic_2020-11.csv", index_col=["led", "intensity"])
    expected = theirs.loc[[(channel, setting) for channel, setting, _ in measured]].to_numpy()
    ours = np.array([[one @ WEIGHTS[name] for name in ALPHA_OPIC] for _, _, one in measured])
    errors = abs(ours[expected > 0] / expected[expected > 0] - 1)
    print(f"median error {np.median(errors):.3%} over {errors.size} entries")
    assert np.median(errors) < 0.005


def test_forty_measured_mixtures_are_predicted(data, sphere):
    spectra = from_counts(data, "mixtures")[1]
    settings = map(json.loads, pd.read_csv(data / "sts_raw_mixtures_info.csv").intensities)
    errors = np.array([sphere.spectrum(one).sum() for one in settings]) / np.sum(spectra, 1) - 1
    print(f"errors from {errors.min():.2%} to {errors.max():.2%}")
    assert len(errors) == 40
    assert abs(errors).max() < 0.05


def test_inverse_curves_rise_even_where_the_measurements_fall(sphere):
    assert any((np.diff(one.curves["irradiance_w_m2"]) < 0).any() for one in sphere.channels)
    shares = np.linspace(0, 1, 2001)
    for channel in sphere.channels:
        assert (np.diff(channel.setting(shares)) > 0).all()
        np.testing.assert_allclose(channel.share(channel.setting(shares)), shares, atol=1e-9)


def test_the_beta_fit_finds_a_known_curve():
    squared = [
        (c, s, np.full(401, (s / 4095) ** 2)) for c in range(10) for s in range(0, 4096, 195)
    ]
    channel = Calibration(squared).channels[0]
    assert (channel.beta_fit()["a"], channel.beta_fit()["b"]) == pytest.approx((2, 1), abs=1e-3)
    assert channel.smooth_setting(0.25) == pytest.approx(4095 / 2, abs=1)


def test_spectra_in_another_unit_are_no_calibration(data):
    with pytest.raises(InputError, match="another unit"):
        load_calibration(data / "stlab_onboard_spectra.csv.gz")


def test_a_calibration_is_kept_whole_and_never_overwritten(tmp_path):
    made = virtual_calibration()
    path = write_calibration(made, tmp_path)
    np.testing.assert_allclose(
        load_calibration(tmp_path).spectrum([777] * 10), made.spectrum([777] * 10), rtol=1e-5
    )
    with pytest.raises(InputError, match="in use"):
        write_calibration(made, tmp_path)
    for damage, words in ((path.read_text()[:5000], "damaged"), ('{"format_version": 2}', "newer")):
        path.write_text(damage)
        with pytest.raises(InputError, match=words):
            load_calibration(path)


def test_importing_radiances_in_columns(tmp_path):
    pairs = [(channel, setting) for channel in range(10) for setting in (1000, 2000)]
    spectra = [irradiance(s * np.eye(10)[c], WAVELENGTHS_NM) / np.pi for c, s in pairs]
    table = pd.DataFrame(np.transpose(spectra), WAVELENGTHS_NM, [f"{c}_{s}" for c, s in pairs])
    table.to_csv(tmp_path / "jeti.csv", sep=";", decimal=",", index_label="Wavelength [nm]")
    given = (tmp_path / "jeti.csv", "--unit", "w/sr/m2/nm", "--field-deg", 180)
    assert pupilbox("light", "import-spectra", *given, "--out", tmp_path / "new").exit_code == 0
    loaded = load_calibration(tmp_path / "new")
    truth = irradiance([2000] * 10, WAVELENGTHS_NM)
    np.testing.assert_allclose(loaded.spectrum([2000] * 10), truth, rtol=1e-4)
    assert {"spectra", "curves", "gamut"} == {path.stem for path in tmp_path.glob("new/*.svg")}
    with pytest.raises(InputError, match="only up to 2000"):
        loaded.spectrum([2001] * 10)


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("spectra") / "spectrum.csv"


@given(
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["", "Measured at 20 °C\n\n", "Exposure [ms];350\nAverages;3\n"]),
    st.sampled_from([2, 5, -5]),
    st.booleans(),
)
def test_a_spectrum_reads_alike_however_it_was_saved(scratch, marks, encoding, title, step, across):
    wavelengths = list(range(380, 781, abs(step)))[:: step // abs(step)]
    rows = [[str(nm), f"{nm / 2000:.4f}".replace(".", marks[1])] for nm in wavelengths]
    lines = (marks[0].join(row) for row in (zip(*rows, strict=True) if across else rows))
    scratch.write_text(title + "\r\n".join(lines), encoding=encoding)
    np.testing.assert_allclose(read_spectrum(scratch, "mW/m2/nm", None), WAVELENGTHS_NM / 2e6)


@given(st.text('0123456789,;.\n\te-"nm', max_size=300))
def test_any_other_text_is_refused(scratch, text):
    scratch.write_text(text)
    with pytest.raises(InputError):
        read_spectrum(scratch, "W/m2/nm", None)


def test_a_named_wavelength_column_may_stand_anywhere_but_no_value_may_hide(scratch):
    rows = [f"x,0.5,{nm}" for nm in range(380, 781, 5)]
    scratch.write_text("\n".join(["Note,E,Wavelength (nm)", *rows]))
    assert read_spectrum(scratch, "W/m2/nm", None).sum() == pytest.approx(200.5)
    for row, damaged, words in (
        (0, ["x,about 1,380"], "not a number"),
        (9, ["x,,425", "x,,430"], "Fill"),
    ):
        changed = rows[:row] + damaged + rows[row + len(damaged) :]
        scratch.write_text("\n".join(["Note,E,Wavelength (nm)", *changed]))
        with pytest.raises(InputError, match=words):
            read_spectrum(scratch, "W/m2/nm", None)


def test_a_cut_spectrum_is_refused(scratch):
    scratch.write_text("\n".join(f"{nm},1" for nm in range(380, 600)))
    with pytest.raises(InputError, match="does not reach"):
        read_spectrum(scratch, "W/m2/nm", None)


class UnpluggableSts(VirtualSts):
    plugged_in = True

    def _read(self):
        if not self.plugged_in:
            raise self._library.SeaBreezeError("Data transfer error")
        return super()._read()


def spectrometer(clock, w_m2_nm):
    device = UnpluggableSts(lambda nm: w_m2_nm * np.exp(-(((nm - 500) / 20) ** 2)), clock)
    return device, Spectrometer(device.opened())


@pytest.mark.parametrize("w_m2_nm", [0.05, 3, 500])
def test_automatic_exposure_nearly_fills_the_scale(clock, w_m2_nm):
    meter = spectrometer(clock, w_m2_nm)[1]
    reading = meter.read_auto(60)
    assert 0.8 < reading.counts.max() / 16383 < 0.91
    again = meter.read(reading.integration_us)  # so the reported time is the one that was used
    assert again.counts.max() == pytest.approx(reading.counts.max(), rel=0.005)


@pytest.mark.parametrize("within_s", [3, 1000])
def test_automatic_exposure_ends_in_the_dark(clock, within_s):
    began_s = clock.now_s()
    assert spectrometer(clock, 0)[1].read_auto(within_s).integration_us > 500_000
    assert clock.now_s() - began_s <= within_s + 0.001


def test_a_blinded_or_unplugged_spectrometer_says_so(clock):
    device, meter = spectrometer(clock, 1e7)
    with pytest.raises(DeviceError, match="saturated"):
        meter.read_auto(10)
    device.plugged_in = False
    with pytest.raises(DeviceError, match="USB cable"):
        meter.read(1000)


def test_a_sweep_of_a_real_rig_uses_its_files_and_keeps_its_cap(tmp_path, hub, clock, monkeypatch):
    shown_at = hub.luminaires[1].shown_at
    device = VirtualSts(lambda nm: irradiance(shown_at(clock.now_s()), nm), clock)
    monkeypatch.setattr(Spectrometer, "open", lambda serial: Spectrometer(device.opened()))
    monkeypatch.setattr("appliance.cli.light.calibrate.MonotonicClock", lambda: clock)
    monkeypatch.setattr(
        "appliance.cli.light._calibrations.calibration_report", lambda _: Report("")
    )
    np.savetxt(tmp_path / "sts.cal", UJ_PER_COUNT)
    meter = "{uj_per_count: sts.cal, collection_area_cm2: 0.4}"
    rig = rig_file(tmp_path, hub, f"  limits: {{max_setting: 3000}}\n  spectrometer: {meter}\n")
    arguments = ("light", "calibrate", "--rig", rig, "--levels", 2, "--out", tmp_path / "new")
    assert (pupilbox(*arguments).exit_code, len(hub.heard)) == (1, 0)  # nobody said yes
    assert pupilbox(*arguments, "--yes").exit_code == 0
    assert is_dark(hub, clock.now_s())
    made = load_calibration(tmp_path / "new")
    assert {channel.top for channel in made.channels} == {3000}
    truth = irradiance([3000] * 10, WAVELENGTHS_NM).sum()
    assert made.spectrum([3000] * 10).sum() == pytest.approx(truth, rel=0.02)


def test_a_sweep_resumes_and_recovers_the_virtual_light(tmp_path, monkeypatch):
    arguments = ("light", "calibrate", "--rig", "virtual", "--levels", 2, "--out", tmp_path)
    read, calls = Spectrometer.read_auto, []

    def interrupted(self, within_s):
        calls.append(within_s)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return read(self, within_s)

    monkeypatch.setattr(Spectrometer, "read_auto", interrupted)
    stopped = pupilbox(*arguments)
    assert stopped.exit_code == 1
    assert "The light is dark. 3 spectra are saved" in stopped.output
    with (tmp_path / "sweep.jsonl").open("a") as journal:
        journal.write("[3, 4095, [0.1, ")  # as a crash would leave it
    assert pupilbox(*arguments).exit_code == 0
    assert len(calls) == 10 + 1
    truth = irradiance([4095] * 10, WAVELENGTHS_NM).sum()
    assert load_calibration(tmp_path).spectrum([4095] * 10).sum() == pytest.approx(truth, rel=0.02)
    assert_refused(pupilbox(*arguments), "in use")


def test_a_spectrum_whose_blue_rows_are_missing_is_refused(tmp_path):
    rows = [f"{nm},0.01" for nm in range(380, 781, 5) if not 430 < nm < 480]
    (tmp_path / "cut.csv").write_text("\n".join(["wavelength,irradiance", *rows]))
    with pytest.raises(InputError, match="no values after 430 nm"):
        read_spectra(tmp_path / "cut.csv")


@pytest.mark.filterwarnings("ignore:seabreeze.use")
def test_a_newer_spectrometer_is_opened_by_the_back_end_that_knows_it(monkeypatch):
    """Through the real pyseabreeze, which must not search the network."""
    plugged = [SimulatedOceanSt("ST001"), SimulatedOceanSt("ST002")]
    monkeypatch.setattr("hw.light.spectrometer.usb_devices", lambda: {"1-1": "0999:1000"})
    monkeypatch.setattr("usb.core.find", lambda **given: filter(given["custom_match"], plugged))
    monkeypatch.setattr("seabreeze.backends.BackendConfig.requested", "cseabreeze")  # to undo it
    monkeypatch.setattr("socket.socket", None)
    meter = Spectrometer.open("ST002")
    reading = meter.read(5000)
    assert (meter.name, meter.wavelengths_nm[0]) == ("ST ST002", 345)
    assert (set(reading.counts), reading.temperature_c) == ({500}, None)
    with pytest.raises(DeviceError, match="as ST003"):
        Spectrometer.open("ST003")


def test_the_inverse_of_a_made_up_curve_with_a_dip_rises():
    outputs = {1000: 0.3, 2000: 0.28, 3000: 0.7, 4000: 1}
    rows = [(c, s, np.full(401, output)) for c in range(10) for s, output in outputs.items()]
    settings = Calibration(rows).channels[0].setting(np.linspace(0, 1, 101))
    assert (np.diff(settings) > 0).all()
    assert settings[70] == pytest.approx(3000)
