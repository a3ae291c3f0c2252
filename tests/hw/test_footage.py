import cv2
import numpy as np
import pytest
from PIL import Image

from hw.errors import SetupError
from hw.media.footage import open_footage


def pages(count, kind=np.uint8):
    rng = np.random.default_rng(0)
    return [rng.integers(0, np.iinfo(kind).max, (24, 32), kind) for _ in range(count)]


def write_stack(path, images, **options):
    first, *rest = map(Image.fromarray, images)
    first.save(path, save_all=True, append_images=rest, **options)
    return path


def read(path, fps=10):
    return [frame.image for frame in open_footage(path, fps).frames()]


@pytest.mark.parametrize("kind", [np.uint8, np.uint16])
@pytest.mark.parametrize(
    "options", [{}, {"compression": "tiff_lzw", "strip_size": 200}, {"big_tiff": True}]
)
def test_a_stack_gives_every_page_unchanged(tmp_path, kind, options):
    images = read(write_stack(tmp_path / "a.tif", pages(5, kind), **options))
    assert np.array_equal(images, pages(5, kind))
    assert images[0].dtype == kind


def test_signed_pages_keep_their_levels(tmp_path):
    cv2.imwritemulti(str(tmp_path / "a.tif"), [np.array([[-3, 900]], np.int16)] * 2)
    assert np.array_equal(read(tmp_path / "a.tif"), [[[0, 900]]] * 2)


def test_a_large_imagej_stack_has_one_header_and_its_own_rate(tmp_path):
    images, path = np.array(pages(4, np.uint16), ">u2"), tmp_path / "a.tif"
    write_stack(path, images[:1], description="ImageJ=1.54f\nimages=4\nfinterval=0.05\n")
    with Image.open(path) as stack:
        start = stack.tag_v2[273][0]
    path.write_bytes(path.read_bytes()[:start] + images.tobytes())
    frames = list(open_footage(path).frames())
    assert np.array_equal([frame.image for frame in frames], images)
    assert (frames[3].capture_s, frames[3].image.dtype) == (pytest.approx(0.15), np.uint16)


def test_a_stack_without_a_rate_is_stills_and_says_so(tmp_path):
    footage = open_footage(write_stack(tmp_path / "a.tif", pages(3)))
    assert (footage.count, footage.stills, "--fps" in footage.warnings[0]) == (3, True, True)


@pytest.mark.parametrize("damage", ["pixels", "header"])
def test_a_broken_page_is_one_frame(tmp_path, damage):
    path = write_stack(tmp_path / "a.tif", pages(5), compression="tiff_adobe_deflate")
    with Image.open(path) as stack:
        stack.seek(2)
        at = stack.tag_v2[273][0] if damage == "pixels" else stack.tag_v2.offset + 2
    data = path.read_bytes()
    path.write_bytes(data[:at] + bytes(24) + data[at + 24 :])
    images = read(path)
    assert [image is None for image in images] == [False, False, True, False, False]
    assert np.array_equal(images[3:], pages(5)[3:])


@pytest.mark.parametrize("options", [{}, {"compression": "tiff_lzw"}])
def test_a_cut_stack_gives_what_it_has(tmp_path, options):
    path = write_stack(tmp_path / "a.tif", pages(10), **options)
    path.write_bytes(path.read_bytes()[: int(0.55 * path.stat().st_size)])
    images = read(path)
    assert np.array_equal(images[:5], pages(10)[:5])
    assert {image is None for image in images[5:]} == {True}


def test_a_folder_of_stacks_is_one_sequence(tmp_path):
    write_stack(tmp_path / "part10.tif", pages(5)[3:])
    write_stack(tmp_path / "part9.tif", pages(5)[:3])
    footage = open_footage(tmp_path, 10)
    assert np.array_equal([frame.image for frame in footage.frames()], pages(5))
    assert footage.names == ["part9.tif"] * 3 + ["part10.tif"] * 2


def test_a_missing_number_is_pointed_out(tmp_path):
    for number in (1, 2, 3, 5, 6):
        cv2.imwrite(str(tmp_path / f"cam2_{number}.png"), pages(1)[0])
    assert "skip after cam2_3.png" in open_footage(tmp_path, 10).warnings[0]


def test_what_cannot_be_measured_is_refused(tmp_path):
    with pytest.raises(SetupError, match="floating-point"):
        open_footage(write_stack(tmp_path / "a.tif", [np.zeros((9, 9), np.float32)] * 2))
    (tmp_path / "b.tif").write_text("Mouse 7")
    with pytest.raises(SetupError, match="cannot be read as a picture"):
        open_footage(tmp_path / "b.tif")
