import pytest
from hypothesis import given
from hypothesis import strategies as st

from hw.boards import arduino_protocol as wire
from hw.boards.arduino import ArduinoBoard
from hw.errors import DeviceError, SetupError

marks = st.sampled_from(b"\xa5\xa6\xa7\x85\n") | st.integers(0, 255)
contents = st.lists(marks, min_size=1, max_size=32).map(bytes)


@given(st.lists(st.tuples(st.binary(max_size=200), contents), max_size=8), st.integers(1, 50))
def test_frames_are_found_among_garbage_however_the_stream_is_split(parts, size):
    stream = b"".join(garbage + wire.frame(content) for garbage, content in parts)
    unframer = wire.Unframer()
    found = [f for at in range(0, len(stream), size) for f in unframer.feed(stream[at : at + size])]
    assert found == [content for _, content in parts]


@given(contents, st.integers(0, 1000), st.integers(0, 7))
def test_a_flipped_bit_spoils_a_frame(content, place, bit):
    frame = bytearray(wire.frame(content))
    frame[place % len(frame)] ^= 1 << bit
    assert wire.Unframer().feed(bytes(frame)) == []


def test_the_checksum_is_the_documented_one():
    assert wire.frame(b"123456789") == b"\xa5123456789\x29\xb1\xa6"  # CRC-16/CCITT-FALSE's check


def test_pins_by_number_and_name():
    assert [wire.pin_number(pin) for pin in (2, "12", "D7", "A0", "a5")] == [2, 12, 7, 14, 19]


@pytest.mark.parametrize(
    ("outputs", "inputs", "pwm", "told"),
    [
        ([0], [], None, "serial line"),
        ([2], [1], None, "serial line"),
        ([13], [], None, "boot loader"),
        (["A6"], [], None, "no digital pin"),
        ([27], [], None, "no digital pin"),
        ([14], ["A0"], None, "two jobs"),
        ([3], [], 3, "two jobs"),
        ([2], [], 9, "3, 5, 6 or 11"),
        ([2], [3, 4, 5, 6, 7], None, "at most 4 inputs"),
    ],
)
def test_impossible_wiring_is_refused_before_the_port_is_touched(clock, outputs, inputs, pwm, told):
    with pytest.raises(SetupError, match=told):
        ArduinoBoard("unused", outputs, inputs, clock, pwm)


def test_a_file_that_is_no_port_is_named(tmp_path, clock):
    (tmp_path / "notes").touch()
    with pytest.raises(DeviceError, match="cannot be opened as a serial port"):
        ArduinoBoard(str(tmp_path / "notes"), [2], [], clock).open()
