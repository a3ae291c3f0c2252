"""Files in the layouts of other laboratories' programs, around a known wave."""

import datetime
import struct

import numpy as np

RIM = {"top": -1j, "right": 1, "bottom": 1j, "left": -1}


def wave(time_s, mean=4.0):
    """A pupil that swings by a fifth of its size every 5 s."""
    return mean * (1 + 0.2 * np.sin(2 * np.pi * np.asarray(time_s) / 5))


def times(count, rate_hz, start_s=0.0):
    return (start_s + np.arange(count) / rate_hz).tolist()


def table(header, rows, mark=","):
    lines = [mark.join(f"{c:.4f}" if isinstance(c, float) else str(c) for c in r) for r in rows]
    return "\n".join([header.replace(",", mark), *lines, ""])


def ring(time_s, centre, mean=20.0):
    """The x, y and likelihood of four points."""
    places = (centre + wave(time_s, mean) / 2 * spoke for spoke in RIM.values())
    return [cell for place in places for cell in (float(place.real), float(place.imag), 0.95)]


def deeplabcut(names, rows):
    points = "".join(f",{name}" * 3 for name in names)
    header = f"scorer{',net' * 3 * len(names)}\nbodyparts{points}\ncoords"
    return table(header + ",x,y,likelihood" * len(names), [[n, *row] for n, row in enumerate(rows)])


def two_eyes(first="pupil_{}_r", second="pupil_{}_l"):
    names = [name.format(point) for name in (first, second) for point in RIM]
    return deeplabcut(names, [ring(t, 90 + 80j, 30) + ring(t, 350 + 85j) for t in times(300, 30)])


def sleap(tracks=("",)):
    header = "track,frame_idx,instance.score" + "".join(f",{p}.x,{p}.y,{p}.score" for p in RIM)
    frames = enumerate(times(300, 30))
    return table(header, [[k, n, 0.9, *ring(t, 90 + 80j)] for n, t in frames for k in tracks])


def tobii_with_a_label_in_every_row():
    def label(row):
        return "baseline" if row % 300 < 120 else "cue" if row % 300 < 132 else "target"

    rows = [
        [round(5000 + 1000 * t), 0, 0, wave(t), wave(t, 4.2), n // 300, label(n)]
        for n, t in enumerate(times(1800, 60))
    ]
    return table("timeStamp,validityLeft,validityRight,pupilLeft,pupilRight,trial,event", rows, ";")


def tobii_at_1200_hz_in_ms():
    header = "Recording timestamp [ms],Sensor,Event,Pupil diameter left [mm],Validity left"
    rows = [[round(1000 * t), "Eye Tracker", "", wave(t), "Valid"] for t in times(2400, 1200)]
    return table(header, rows, "\t")


def pygaze():
    header = "TimeStamp,Event,ValidityLeft,ValidityRight,PupilSizeLeft,PupilValidityLeft"
    rows = []
    for n, t in enumerate(times(3600, 120)):
        rows.append([1000 * t, "", 1, 1, *((-1, 0) if n % 3 else (wave(t), 1))])
        rows += [[1000 * t + 1, "tone"]] * (n in (600, 1200, 1800, 2400))
    return table(header, rows, "\t")


def gazepoint():
    header = (
        "MEDIA_ID,CNT,TIME(2024/03/01 09:00:00.000),TIMETICK(f=10000000),LPD,LPV,LPMM,LPMMV,USER,"
    )
    rows = [
        [
            0,
            n,
            t,
            round(1e7 * t),
            wave(t, 16),
            1,
            *((1.9, 0) if 200 <= n < 230 else (wave(t), 1)),
            "go" * (60 <= n < 90),
            "",
        ]
        for n, t in enumerate(times(600, 60))
    ]
    return table(header, rows)


def imotions():
    top = "#INFO\n#Respondent Name,P07\n#\n#METADATA\n#Unit,Millisecond,,,Millimeter,,,\n"
    top += "#Display name,,,,Left pupil,,,Eye-tracker timestamp\n#\n#DATA\n"
    header = "Row,Timestamp,SlideEvent,SourceStimuliName,ET_PupilLeft,ET_ValidityLeft,GSR"
    rows = [[1, 499.5, "StartSlide", "face", "", "", ""]]
    for n, t in enumerate(times(900, 150)):
        rows.append([len(rows) + 1, 500 + 1000 * t, "", "face", wave(t), 4 * (n == 9), ""])
        rows += [[len(rows) + 1, 501 + 1000 * t, "", "face", "", "", 2.5]] * (n % 2)
    return top + table(header, rows)


def meye():
    """The web page's header names only two of the triggers."""
    rows = [
        ["2024-03-01T09:00:00.000Z", 100 + t, wave(t, 400), 0.01, 60, 70,
         int(n % 125 in (75, 76, 77) and n < 500), int(n == 575), 0, 0]
        for n, t in enumerate(times(750, 25))
    ]  # fmt: skip
    return table("timestamp,timecode,pupil-area,blink,pupil-x,pupil-y,trigger1,trigger2", rows)


def pupilext():
    rows = [[17 * 10**11 + 20 * n, wave(t, 60), 4.0] for n, t in enumerate(times(600, 30))]
    return table("timestamp_ms,diameter_px,physicalDiameter_mm", rows)


def calendar(layout="%Y-%m-%d %H:%M:%S.%f", start=datetime.datetime(2024, 3, 1, 9)):
    stamps = [(start + datetime.timedelta(seconds=t)).strftime(layout) for t in times(200, 20)]
    rows = [[n, stamp, wave(n / 20), wave(n / 20, 4.2)] for n, stamp in enumerate(stamps)]
    return table("frame,Timestamp,pupil_diameter_L(mm),pupil_diameter_R(mm)", rows, ";")


def bursts():
    rows = [[0.05 * (n // 6 + 1) + 1e-4 * (n % 6), wave(n / 120)] for n in range(3600)]
    return table("time_s,pupil", rows)


def asc(*blocks):
    """Each block is its eye, its start in ms, its rate and its number of samples."""
    lines = ["** CONVERTED FROM a.edf"]
    for eye, start_ms, rate_hz, count in blocks:
        lines += [f"START\t{start_ms}\t{eye}\tSAMPLES", "PUPIL\tAREA"]
        lines += [
            f"{start_ms + int(1000 * n / rate_hz)}\t1.0\t2.0\t{wave(n / rate_hz, 1400):.1f}\t..."
            for n in range(count)
        ]
    return "\n".join([*lines, ""])


def xdf(*streams, closed=True):
    """Each stream is its name, type, channels, offset from the recorder's clock, and samples."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    data = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (name, kind, channels, offset_s, samples) in enumerate(streams, 1):
        text, own = kind == "Markers", struct.pack("<I", number)
        described = "".join(
            "<channel>" + "".join(f"<{k}>{v}</{k}>" for k, v in channel.items()) + "</channel>"
            for channel in channels
        )
        header = (
            f"<info><name>{name}</name><type>{kind}</type><nominal_srate>0</nominal_srate>"
            f"<channel_count>{len(channels)}</channel_count><desc><channels>{described}</channels>"
            f"</desc><channel_format>{'string' if text else 'double64'}</channel_format></info>"
        )
        body = struct.pack("<BI", 4, len(samples))
        for time_s, *values in samples:
            body += struct.pack("<Bd", 8, time_s - offset_s)
            for value in values:
                body += (
                    bytes([1, len(value)]) + value.encode() if text else struct.pack("<d", value)
                )
        data += chunk(2, own + header.encode()) + chunk(3, own + body)
        for at_s in (samples[0][0], samples[-1][0] + 5):
            data += chunk(4, own + struct.pack("<dd", at_s - offset_s, offset_s))
        data += chunk(6, own + b"<info><sample_count>1</sample_count></info>") * closed
    return data
