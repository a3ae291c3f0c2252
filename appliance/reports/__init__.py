"""Figures and `report.html` from the results of `appliance.analysis`."""
