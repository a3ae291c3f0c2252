"""A calibration's report: spectra, curves, chromaticity and gamut."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, QhullError
from scipy.special import betainc

from appliance.light.calibration import Calibration
from appliance.light.photometry import COLOUR_MATCHING, WAVELENGTHS_NM, describe
from appliance.reports.document import Report, new_figure
from hw.errors import require

_COLOURS = (
    *("#6a1b9a", "#3627b8", "#1557d6", "#0288d1", "#00897b"),
    *("#2e9e3a", "#8a9a00", "#e08a00", "#e53935", "#8e1414"),
)
_SHOWN = ("peak_nm", "irradiance_w_m2", "illuminance_lx", "melanopic_edi_lx", "cie_x", "cie_y")


def channel_figures(calibration: Calibration) -> list[dict[str, Any]]:
    """Return each channel at its highest setting, with its beta fit."""
    rows = []
    for index, channel in enumerate(calibration.channels):
        figures = describe(channel.spectra[-1])
        fit = {f"beta_{key}": float(value) for key, value in channel.beta_fit().items()}
        rows.append(
            {"channel": index, "setting": channel.top} | {k: figures[k] for k in _SHOWN} | fit
        )
    return rows


def calibration_report(calibration: Calibration) -> Report:
    rows = channel_figures(calibration)
    report = Report("Light calibration")
    report.facts({key.replace("_", " "): fact for key, fact in calibration.about.items() if fact})
    for row, channel in zip(rows, calibration.channels, strict=True):
        output = channel.curves["irradiance_w_m2"]
        if (fall := (np.maximum.accumulate(output) - output).max() / output.max()) > 0.05:
            report.warning(
                f"Channel {row['channel']} falls by {fall:.0%} of its range as its setting rises. "
                "Check for stray light or a moved sensor, and measure again."
            )
    shown = ["channel", "setting", *_SHOWN[:4], "beta_a", "beta_b"]
    table = require("pandas", "light").DataFrame(rows)[shown]
    report.table("channels", table, "Each channel at its highest setting.")
    report.figure("spectra", _spectra(calibration), "Spectra at the eye, at up to eight settings.")
    caption = (
        "Illuminance against setting: measured (dots), and a beta distribution function (line)."
    )
    report.figure("curves", _curves(calibration, rows), caption)
    caption = "The channels at their highest settings, and the colours that they can mix (shaded)."
    report.figure("gamut", _gamut(rows), caption)
    return report


def _spectra(calibration: Calibration) -> Any:
    figure, axes = new_figure(height_in=3.6)
    plot = axes[0, 0]
    for index, (channel, colour) in enumerate(zip(calibration.channels, _COLOURS, strict=True)):
        lower = channel.spectra[:0:-1][:: -(-len(channel.spectra) // 8)][1:]
        for spectrum in lower:
            plot.plot(WAVELENGTHS_NM, spectrum, color=colour, linewidth=0.5, alpha=0.4)
        plot.plot(WAVELENGTHS_NM, channel.spectra[-1], color=colour, label=str(index))
    plot.set(xlabel="Wavelength (nm)", ylabel="Irradiance (W/m²/nm)", xlim=(380, 780), ylim=0)
    plot.legend(title="Channel", frameon=False, fontsize=8)
    return figure


def _curves(calibration: Calibration, rows: list[dict[str, Any]]) -> Any:
    figure, axes = new_figure(2, 5, height_in=4, sharex=True)
    drive = np.linspace(0, 1, 100)
    for plot, channel, row, colour in zip(
        axes.flat, calibration.channels, rows, _COLOURS, strict=True
    ):
        lux, a, b = channel.curves["illuminance_lx"], row["beta_a"], row["beta_b"]
        plot.plot(
            drive * channel.top, lux.max() * betainc(a, b, drive), color="#444", linewidth=0.8
        )
        plot.plot(channel.settings, lux, ".", color=colour, markersize=3)
        plot.set_title(f"{row['channel']}: a {a:.2f}, b {b:.2f}", fontsize=9)
        plot.tick_params(labelsize=8)
    figure.supxlabel("Setting", fontsize=10)
    figure.supylabel("Illuminance (lx)", fontsize=10)
    return figure


def _gamut(rows: list[dict[str, Any]]) -> Any:
    figure, axes = new_figure(height_in=5)
    plot = axes[0, 0]
    visible = COLOUR_MATCHING[:, WAVELENGTHS_NM <= 700]
    x, y, _ = visible / visible.sum(axis=0)
    plot.fill(x, y, fill=False, edgecolor="#444", linewidth=0.8)
    for nm in (480, 500, 520, 540, 560, 580, 600):
        away = (-18, 0) if nm < 520 else (4, 3)
        place = (x[nm - 380], y[nm - 380])
        plot.annotate(str(nm), place, away, textcoords="offset points", fontsize=7, color="#666")
    lit = [row for row in rows if row["cie_x"] is not None]
    points = np.array([(row["cie_x"], row["cie_y"]) for row in lit])
    try:
        plot.fill(*points[ConvexHull(points).vertices].T, color="#dde1e7", zorder=0)
    except QhullError:  # channels that are all of one colour span no area
        plot.plot(*points.T, color="#dde1e7")
    for row, point in zip(lit, points, strict=True):
        plot.plot(*point, "o", color=_COLOURS[row["channel"]], label=str(row["channel"]))
    plot.set(xlabel="CIE 1931 x", ylabel="CIE 1931 y", xlim=(-0.08, 0.85), ylim=(0, 0.9))
    plot.set_aspect("equal")
    plot.legend(title="Channel", frameon=False, fontsize=8)
    return figure
