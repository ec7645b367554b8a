import struct
import subprocess
import sys
import zlib

import numpy as np
import pytest
from PIL import Image, ImageCms

from rxcard.config.errors import InputError
from rxcard.config.reading.picture import read_frames, read_picture

PIXELS = np.random.default_rng(1).integers(0, 256, (4, 8, 3), np.uint8)
GRAY = PIXELS[..., 0]


def read_back(tmp_path, image, name="picture.png", size=(8, 4), **options):
    image.save(tmp_path / name, **options)
    return read_picture(tmp_path / name, *size)


@pytest.mark.parametrize("suffix", ["png", "bmp", "tiff", "ppm", "gif", "tga", "webp"])
def test_lossless_formats_are_exact(tmp_path, suffix):
    pixels, note = read_back(tmp_path, Image.fromarray(PIXELS), f"a.{suffix}", lossless=True)
    assert (pixels.dtype, note) == (np.uint8, None)
    assert np.array_equal(pixels, PIXELS)


@pytest.mark.parametrize(
    ("levels", "name"),
    [
        (GRAY, "8.png"),
        (GRAY.astype(np.uint16) * 257, "16.png"),
        (GRAY.astype(np.uint16) * 257, "16.pgm"),
        ((GRAY.astype(np.uint16) * 257).astype(">u2"), "16.tiff"),
        (GRAY.astype(np.float32) / 255, "float.tiff"),
    ],
)
def test_gray_of_any_depth(tmp_path, levels, name):
    assert np.array_equal(
        read_back(tmp_path, Image.fromarray(levels), name)[0], np.dstack([GRAY] * 3)
    )


@pytest.mark.parametrize(
    ("mode", "color", "name", "options", "expected"),
    [
        ("RGBA", (200, 100, 50, 0), "a.png", {}, (0, 0, 0)),
        ("RGBA", (200, 100, 50, 128), "a.png", {}, (100, 50, 25)),
        ("LA", (200, 128), "a.png", {}, (100, 100, 100)),
        ("P", (9, 8, 7), "a.png", {}, (9, 8, 7)),
        ("P", (9, 8, 7), "a.gif", {"transparency": 0}, (0, 0, 0)),
        ("RGB", (9, 8, 7), "a.png", {"transparency": (9, 8, 7)}, (0, 0, 0)),
        ("I;16", 40_000, "a.png", {"transparency": 40_000}, (0, 0, 0)),
        ("1", 1, "a.png", {}, (255, 255, 255)),
        ("CMYK", (0, 255, 255, 0), "a.jpg", {}, (255, 0, 0)),
        ("RGB", (9, 8, 7), "a.png", {"icc_profile": b"broken"}, (9, 8, 7)),
    ],
)
def test_modes(tmp_path, mode, color, name, options, expected):
    pixels, _ = read_back(tmp_path, Image.new(mode, (8, 4), color), name, **options)
    assert (pixels == expected).all()


def test_a_color_profile_is_followed(tmp_path):
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    image = Image.fromarray(PIXELS)
    assert np.array_equal(read_back(tmp_path, image, icc_profile=srgb)[0], PIXELS)
    swapped = srgb.replace(b"rXYZ", b"?XYZ").replace(b"bXYZ", b"rXYZ").replace(b"?XYZ", b"bXYZ")
    swapped = swapped.replace("sRGB".encode("utf-16-be"), "Swap".encode("utf-16-be"))
    pixels, _ = read_back(tmp_path, image, icc_profile=swapped)
    assert np.abs(pixels.astype(int) - PIXELS[..., ::-1]).max() <= 1


@pytest.mark.parametrize("suffix", ["png", "tiff", "webp"])
def test_exif_rotation(tmp_path, suffix):
    exif = Image.Exif()
    exif[0x0112] = 6  # Turn clockwise to view.
    stored = Image.fromarray(np.rot90(PIXELS))
    pixels, note = read_back(tmp_path, stored, f"a.{suffix}", exif=exif, lossless=True)
    assert np.array_equal(pixels, PIXELS)
    assert note is None


def test_another_size_keeps_its_shape_and_is_noted(tmp_path):
    pixels, note = read_back(tmp_path, Image.new("RGB", (100, 100), "white"))
    assert note == "picture.png is 100x100, and was fitted to 8x4"
    assert pixels[..., 0].tolist() == [[0, 0, 255, 255, 255, 255, 0, 0]] * 4


def test_pixel_art_is_enlarged_sharply(tmp_path):
    pixels, _ = read_back(tmp_path, Image.fromarray(PIXELS), size=(16, 8))
    assert np.array_equal(pixels, PIXELS.repeat(2, axis=0).repeat(2, axis=1))


@pytest.mark.parametrize("suffix", ["gif", "png", "webp"])
def test_animations(tmp_path, suffix):
    colors = [(255, 0, 0), (0, 255, 0), (0, 0, 255)]
    first, *rest = (Image.new("RGB", (4, 2), color) for color in colors)
    path = tmp_path / f"a.{suffix}"
    first.save(path, save_all=True, append_images=rest, duration=[20, 50, 300], lossless=True)
    frames = [(tuple(pixels[3, 7]), seconds) for pixels, seconds in read_frames(path, 8, 4)]
    assert frames == list(zip(colors, [0.02, 0.05, 0.3], strict=True))


def test_a_still_is_one_frame(tmp_path):
    Image.fromarray(PIXELS).save(tmp_path / "a.jpg")
    assert [seconds for _, seconds in read_frames(tmp_path / "a.jpg", 8, 4)] == [0.1]


def claiming(png, side):
    header = b"IHDR" + struct.pack(">II", side, side) + png[24:29]
    return png[:12] + header + struct.pack(">I", zlib.crc32(header)) + png[33:]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda png: b"", "not a picture"),
        (lambda png: b"<svg/>", "not a picture"),
        (lambda png: png[:80], "damaged"),
        (lambda png: claiming(png, 10_000), "more than the limit"),
        (lambda png: claiming(png, 1_000_000), "more than the limit"),
    ],
)
def test_refusals(tmp_path, spoil, message):
    path = tmp_path / "a.png"
    Image.fromarray(PIXELS).save(path)
    path.write_bytes(spoil(path.read_bytes()))
    for read in (read_picture, lambda *arguments: list(read_frames(*arguments))):
        with pytest.raises(InputError, match=message):
            read(path, 8, 4)


def test_pillow_is_not_imported_until_needed():
    code = "import sys, rxcard.config.reading.picture, rxcard.cli.cabling; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "rxcard.cli.cabling" in modules
    assert "PIL" not in modules
