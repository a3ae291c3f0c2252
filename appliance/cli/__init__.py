"""The command line: one module per command, for parsing and printing only.

A module `name.py` with a click `command` is `pupilbox name`. Shared parts start with `_`.
"""
