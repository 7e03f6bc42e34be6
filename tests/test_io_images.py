"""Images keep their depth, transparency, orientation and colour profile."""

import struct
import zlib

import numpy as np
import png
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms, ImageOps

from pytfocs.io.guards import FileError, Limits
from pytfocs.io.images import read_image, write_image
from pytfocs.io.picture import Picture

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def samples(channels, dtype=np.uint8):
    top = 65536 if np.dtype(dtype).itemsize > 1 else 256
    return np.random.default_rng(0).integers(top, size=(6, 9, channels)).astype(dtype)


def read(path):
    return read_image(path, Limits())


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize(
    "suffix, dtype",
    [(".png", "u1"), (".png", "u2"), *((".tif", dtype) for dtype in ("u1", "u2", "i2", "f4"))],
)
def test_every_sample_survives(suffix, dtype, channels, tmp_path):
    values, path = samples(channels, dtype), tmp_path / f"a{suffix}"
    parts = (values,) if channels % 2 else (values[..., :-1], values[..., -1])
    write_image(path, Picture(*parts, profile=PROFILE, dpi=(300, 150)))
    if suffix == ".png":
        stored = np.array(list(png.Reader(bytes=path.read_bytes()).read()[2]))
    else:
        stored = tifffile.imread(path)
    assert_array_equal(stored.reshape(values.shape), values)
    picture = read(path)
    assert_array_equal(np.atleast_3d(picture.samples), values, strict=True)
    assert picture.profile == PROFILE and (picture.alpha is None) == channels % 2
    assert_allclose(picture.dpi, (300, 150), rtol=1e-3)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.tif", "lzw.tif"])
def test_a_picture_is_read_and_written_as_a_viewer_shows_it(name, orientation, tmp_path):
    exif = Image.Exif()
    exif.update({0x0112: orientation, 0x010F: "Maker"})
    options = {"compression": "tiff_lzw"} if name == "lzw.tif" else {}
    Image.fromarray(samples(3)).save(tmp_path / name, exif=exif, icc_profile=PROFILE, **options)
    with (tmp_path / name).open("rb") as stream:
        shown = np.asarray(ImageOps.exif_transpose(Image.open(stream)))
    assert shown.shape[0] == (6 if orientation < 5 else 9)
    write_image(tmp_path / "out.png", read(tmp_path / name))
    with Image.open(tmp_path / "out.png") as image:
        assert_array_equal(ImageOps.exif_transpose(image), shown)
        assert image.info["icc_profile"] == PROFILE
        assert name.endswith(".tif") or image.getexif()[0x010F] == "Maker"


def test_palettes_and_transparent_colours(tmp_path):
    image = Image.fromarray(np.uint8([[0, 1], [1, 0]])).convert("P")
    image.putpalette([255, 0, 0, 0, 0, 255])
    image.save(tmp_path / "a.png", transparency=0)
    image.save(tmp_path / "a.tif")
    assert_array_equal(read(tmp_path / "a.png").samples[0], [[255, 0, 0, 0], [0, 0, 255, 255]])
    assert_array_equal(read(tmp_path / "a.tif").samples[0], [[255, 0, 0], [0, 0, 255]])
    with (tmp_path / "b.png").open("wb") as stream:
        writer = png.Writer(2, 1, bitdepth=16, transparent=300, gamma=0.5, interlace=True)
        writer.write(stream, [[300, 301]])
    write_image(tmp_path / "c.png", read(tmp_path / "b.png"))
    assert_array_equal(read(tmp_path / "c.png").samples, [[[300, 0], [301, 65535]]])
    with Image.open(tmp_path / "c.png") as written:
        assert written.info["gamma"] == 0.5


@pytest.mark.parametrize("depth", [2, 4, 8])
def test_a_transparent_grey_at_each_depth(tmp_path, depth):
    with (tmp_path / "a.png").open("wb") as stream:
        png.Writer(4, 1, bitdepth=depth, transparent=2).write(stream, [[0, 1, 2, 3]])
    assert_array_equal(read(tmp_path / "a.png").alpha, [[255, 255, 0, 255]])


@pytest.mark.parametrize(("dtype", "least"), [("int16", -100), ("int16", 0), ("uint64", 0)])
def test_inverting_a_tiff_keeps_every_difference(tmp_path, dtype, least):
    stored = np.array([[least, least + 1, 50, 100]], dtype)
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="miniswhite")
    shown = read(tmp_path / "a.tif").samples
    assert_array_equal(shown[0, 0] - shown, stored - least)


def test_tiff_layouts(tmp_path):
    path, deep = tmp_path / "a.tif", samples(3, np.uint16)
    planes = np.moveaxis(deep, 2, 0)
    tifffile.imwrite(path, planes, photometric="rgb", planarconfig="separate", byteorder=">")
    assert_array_equal(read(path).colours, deep, strict=True)
    tifffile.imwrite(path, deep[..., 0], photometric="miniswhite")
    assert_array_equal(read(path).samples, 65535 - deep[..., 0])
    Image.fromarray(deep[..., 0]).save(path, compression="tiff_lzw")
    assert_array_equal(read(path).samples, deep[..., 0], strict=True)
    tifffile.imwrite(path, np.uint8([[[10, 20, 30, 51]]]), photometric="rgb", extrasamples=[1])
    assert_array_equal(read(path).samples, [[[50, 100, 150, 51]]])
    tifffile.imwrite(path, planes, photometric="minisblack")
    with pytest.raises(FileError, match="stack"):
        read(path)


def test_deep_colour_under_lzw(tmp_path):
    path, deep = tmp_path / "a.tif", samples(3, np.uint16)
    differences = np.diff(deep, axis=1, prepend=np.uint16(0))
    tifffile.imwrite(path, deep, photometric="rgb", compression="zlib", predictor=True)
    Image.fromarray(differences.reshape(6, 27)).save(tmp_path / "b.tif", compression="tiff_lzw")
    with tifffile.TiffFile(tmp_path / "b.tif") as donor:
        (start,), (length,) = donor.pages[0].dataoffsets, donor.pages[0].databytecounts
    end = path.stat().st_size
    path.write_bytes(path.read_bytes() + (tmp_path / "b.tif").read_bytes()[start : start + length])
    with tifffile.TiffFile(path, mode="r+b") as file:
        for tag, value in {
            "Compression": 5,
            "StripOffsets": end,
            "StripByteCounts": length,
        }.items():
            file.pages[0].tags[tag].overwrite(value)
    assert_array_equal(read(path).colours, deep, strict=True)


@pytest.mark.parametrize("suffix", [".jpg", ".tif"])
def test_cmyk_stays_cmyk(suffix, tmp_path):
    Image.new("CMYK", (8, 8), (10, 60, 120, 200)).save(path := tmp_path / f"a{suffix}")
    write_image(path, read(path))
    with Image.open(path) as image:
        assert image.mode == "CMYK"
        assert_allclose(image.getpixel((3, 3)), (10, 60, 120, 200), atol=2)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif"])
def test_limits_and_damage(suffix, tmp_path):
    Image.fromarray(samples(3)).save(path := tmp_path / f"a{suffix}")
    with pytest.raises(FileError, match=r"9 x 6 pixels.*--max-pixels"):
        read_image(path, Limits(pixels=53))
    assert read_image(path, Limits(pixels=54)).colours.shape == (6, 9, 3)
    data = path.read_bytes()
    for length in range(1, len(data) - 8, 23):
        path.write_bytes(data[:length])
        with pytest.raises(FileError):
            read(path)


@pytest.mark.parametrize("side, words", [(10**5, "--max-pixels"), (2, "more pixels than")])
def test_a_png_that_misstates_its_size(side, words, tmp_path):
    header = struct.pack(">2I5B", side, side, 16, 2, 0, 0, 0)
    chunks = [(b"IHDR", header), (b"IDAT", zlib.compress(bytes(10**6))), (b"IEND", b"")]
    with (tmp_path / "a.png").open("wb") as stream:
        png.write_chunks(stream, chunks)
    with pytest.raises(FileError, match=words):
        read(tmp_path / "a.png")


@pytest.mark.parametrize("pixel", [0.065, 2.5])
def test_the_pixel_size_of_imagej_is_kept_in_a_tiff(tmp_path, pixel):
    source, resolution = tmp_path / "in.tif", (1 / pixel, 2 / pixel)
    grey = samples(1, np.uint16).squeeze()
    tifffile.imwrite(source, grey, imagej=True, resolution=resolution, metadata={"unit": "um"})
    picture = read_image(source, Limits())
    write_image(tmp_path / "out.tif", picture)
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        assert file.imagej_metadata["unit"] == "um"
        assert_allclose(file.pages[0].resolution, resolution)
        assert_array_equal(file.asarray(), grey)
    write_image(tmp_path / "out.png", picture)
    assert read_image(tmp_path / "out.png", Limits()).dpi is None
