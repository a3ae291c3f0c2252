"""Calibrations and photometry. Light itself is given only through `pupilbox light run`."""

from appliance.light.calibration import Calibration
from appliance.light.calibration_file import load_calibration
from appliance.light.photometry import WAVELENGTHS_NM, describe

__all__ = ["WAVELENGTHS_NM", "Calibration", "describe", "load_calibration"]
