from fractions import Fraction

import av
import cv2
import numpy as np
import pytest

from hw.cameras.camera import EndOfStreamError, PacedCamera
from hw.errors import SetupError
from hw.media.footage import open_footage
from hw.media.video import probe_video, read_video


def write_video(path, images, times_ms, codec="mjpeg", pixels="yuvj420p", spoil=()):
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, rate=25)
        stream.height, stream.width = images[0].shape
        stream.pix_fmt = pixels
        stream.codec_context.bit_rate = 20_000_000
        stream.codec_context.time_base = tick = Fraction(1, 1000 if path.suffix != ".avi" else 25)
        for number, (image, time_ms) in enumerate(zip(images, times_ms, strict=True)):
            frame = av.VideoFrame.from_ndarray(image, "gray" if image.itemsize == 1 else "gray16le")
            frame.pts, frame.time_base = round(time_ms / 1000 / tick), tick
            for packet in stream.encode(frame):
                if number in spoil:
                    packet.update(bytes(packet.size))
                container.mux(packet)
        container.mux(stream.encode())
    return path


def greys(count):
    return [np.full((48, 64), 20 + 10 * number, np.uint8) for number in range(count)]


@pytest.mark.parametrize(
    ("name", "codec", "pixels"),
    [
        ("a.mp4", "mpeg4", "yuv420p"),
        ("a.mov", "mjpeg", "yuvj420p"),
        ("a.mkv", "ffv1", "gray"),
        ("a.wmv", "wmv2", "yuv420p"),
    ],
)
def test_frames_keep_their_true_times_and_levels(tmp_path, name, codec, pixels):
    times_ms = [0, 40, 60, 200, 240, 500]
    frames = list(read_video(write_video(tmp_path / name, greys(6), times_ms, codec, pixels)))
    assert [1000 * frame.capture_s for frame in frames] == pytest.approx(times_ms)
    assert [frame.image.mean() for frame in frames] == pytest.approx(range(20, 80, 10), abs=2)


def test_sixteen_bits_stay_sixteen_bits(tmp_path):
    image = np.arange(48 * 64, dtype=np.uint16).reshape(48, 64)
    (frame,) = read_video(write_video(tmp_path / "a.mkv", [image], [0], "ffv1", "gray16le"))
    assert np.array_equal(frame.image, image)


@pytest.mark.parametrize("name", ["a.avi", "a.mkv"])
@pytest.mark.parametrize("broken", [1, 5, 9])
def test_a_broken_frame_is_one_frame(tmp_path, name, broken):
    frames = list(
        read_video(write_video(tmp_path / name, greys(10), range(0, 400, 40), spoil={broken}))
    )
    assert [frame.number for frame in frames if frame.image is None] == [broken]
    assert [frame.capture_s for frame in frames] == pytest.approx(np.arange(10) * 0.04)


def test_joined_files_keep_their_pace_when_the_stamps_begin_anew(tmp_path):
    part = write_video(tmp_path / "a.ts", greys(20), range(0, 800, 40), "mpeg4", "yuv420p")
    part.write_bytes(2 * part.read_bytes())
    times_s = [frame.capture_s for frame in read_video(part)]
    assert times_s == pytest.approx(np.arange(40) * 0.04)


def test_a_cut_file_with_a_wrong_count_gives_what_it_has(tmp_path):
    path = write_video(tmp_path / "a.avi", greys(20), range(0, 800, 40))
    path.write_bytes(path.read_bytes()[:-2500])
    frames = list(read_video(path))
    assert 5 < len(frames) < probe_video(path).frames
    assert frames[5].capture_s == pytest.approx(0.2)


@pytest.mark.parametrize("name", ["notes.txt", "fake.mp4", "empty.avi", "absent.mp4"])
def test_what_is_no_video_is_refused(tmp_path, name):
    if name != "absent.mp4":
        (tmp_path / name).write_text("" if name == "empty.avi" else "Mouse 7, left eye.\n" * 500)
    with pytest.raises(SetupError, match=name):
        probe_video(tmp_path / name)


def test_a_video_plays_at_its_own_pace_and_drops_what_is_not_read(tmp_path, clock):
    path = write_video(tmp_path / "a.mkv", greys(6), [0, 40, 300, 340, 380, 420])
    camera = PacedCamera(lambda: read_video(path), clock)
    camera.open()
    began_s = camera.read(1).capture_s
    assert (camera.read(1).number, clock.now_s() - began_s) == (1, pytest.approx(0.04))
    assert camera.read(0.1) is None
    clock.sleep(0.25)
    late = camera.read(1)
    assert (late.number, late.capture_s - began_s) == (4, pytest.approx(0.38))
    assert camera.read(1).number == 5
    with pytest.raises(EndOfStreamError):
        camera.read(1)


def raw_h264(path, timed):
    """90 frames at 60 fps. A Raspberry Pi's camera may leave the rate out, as `timed` does."""
    with av.open(str(path), "w", "h264") as container:
        stream = container.add_stream("libx264", rate=60)
        stream.width, stream.height = 64, 48
        for image in greys(9) * 10:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(image, "gray")))
        container.mux(stream.encode())
    if not timed:
        path.write_bytes(without_timing(path.read_bytes()))
    return path


def without_timing(stream):
    """Cut each parameter set at its timing: 32 bits of 1 tick, then 32 of 120 a second."""
    units = stream.split(b"\0\0\1")
    for index, unit in enumerate(units):
        if unit and unit[0] & 31 == 7:
            bits = "".join(f"{byte:08b}" for byte in unit.replace(b"\0\0\3", b"\0\0"))
            bits = bits[: bits.index(f"1{1:032b}{120:032b}")] + "000001"
            bits += "0" * (-len(bits) % 8)
            units[index] = int(bits, 2).to_bytes(len(bits) // 8, "big") + b"\0"
    return b"\0\0\1".join(units)


@pytest.fixture(params=["own", "reference"])
def raw(request, tmp_path):
    """A raw stream that states its rate, and one that does not."""
    if request.param == "own":
        return raw_h264(tmp_path / "a.h264", True), raw_h264(tmp_path / "b.h264", False)
    cases = request.getfixturevalue("shared") / "cases"
    return cases / "raw_60fps_timed.h264", cases / "raw_60fps_untimed.h264"


def test_a_raw_stream_has_its_own_rate_or_asks_for_one(raw):
    timed, untimed = raw
    with pytest.raises(SetupError, match=r"no times.*--fps"):
        open_footage(untimed)
    for footage in open_footage(timed), open_footage(untimed, 60), open_footage(timed, 60):
        assert [frame.capture_s for frame in footage.frames()] == pytest.approx(np.arange(90) / 60)
        assert not footage.warnings
    assert "own rate of 60 fps, but is timed at the 25" in open_footage(timed, 25).warnings[0]


@pytest.mark.parametrize("name", ["a.mjpeg", "a.dat"])
def test_a_stream_of_jpegs_has_no_times(tmp_path, name):
    (tmp_path / name).write_bytes(b"".join(cv2.imencode(".jpg", g)[1].tobytes() for g in greys(9)))
    with pytest.raises(SetupError, match="no times"):
        open_footage(tmp_path / name)
    assert len(list(open_footage(tmp_path / name, 90).frames())) == 9


def test_a_round_pupil_is_round_though_the_pixels_are_not_square(tmp_path):
    image = cv2.ellipse(np.full((160, 216), 200, np.uint8), (108, 80), (45, 40), 0, 0, 360, 20, -1)
    with av.open(str(tmp_path / "a.mp4"), "w") as container:
        stream = container.add_stream("mpeg4", rate=30)
        stream.height, stream.width = image.shape
        stream.codec_context.sample_aspect_ratio = Fraction(8, 9)
        container.mux(stream.encode(av.VideoFrame.from_ndarray(image, "gray")) + stream.encode())
    footage = open_footage(tmp_path / "a.mp4")
    dark = next(footage.frames()).image < 110
    assert (dark.any(axis=0).sum(), dark.any(axis=1).sum()) == pytest.approx((81, 81), abs=1)
    assert "not square" in footage.warnings[0]


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.jpg"])
@pytest.mark.parametrize("in_folder", [False, True])
def test_a_picture_past_the_limit_is_refused_undecoded(tmp_path, monkeypatch, name, in_folder):
    cv2.imwrite(str(tmp_path / name), greys(1)[0])
    monkeypatch.setattr("hw.media.kinds.MAX_PIXELS", 48 * 64 - 1)
    monkeypatch.delattr("cv2.imdecode")
    monkeypatch.delattr("hw.media.tiff._pixels")
    with pytest.raises(SetupError, match="over 8192 x 8192"):
        list(open_footage(tmp_path if in_folder else tmp_path / name).frames())
