"""`python -m pupilbox` is the `pupilbox` command."""

from appliance.cli.__main__ import main

if __name__ == "__main__":
    main()
