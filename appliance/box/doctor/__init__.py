"""Checks a box, and says how to mend what is wrong."""
