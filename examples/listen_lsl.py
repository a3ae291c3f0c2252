"""Print the pupil from a box's LSL stream.

Needs only `pip install pylsl`. Run: python listen_lsl.py [NAME]
"""

import sys

import pylsl


def main(name: str = "pupilbox") -> None:
    found = pylsl.resolve_byprop("name", name, timeout=20)
    if not found:
        sys.exit(f"No LSL stream is named {name}. Check streams.lsl in the box's rig file.")
    inlet = pylsl.StreamInlet(found[0], processing_flags=pylsl.proc_clocksync)
    unit = inlet.info().get_channel_units()[0]
    while True:
        values, time_s = inlet.pull_sample(timeout=1)
        if values:
            pupil, _x, _y, _confidence, frame = values  # pupil is NaN in a blink
            print(f"{time_s:.3f} s  frame {frame:.0f}  {pupil:.2f} {unit}", flush=True)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:2])
    except KeyboardInterrupt:
        sys.exit()
