"""Reading recordings by presentation time."""

import numpy as np
import pytest
from site_files import encode, number_of, numbered, write_site

from vtrack.errors import InputError
from vtrack.exchange import Frame
from vtrack.io.video import VideoReader, write_video
from vtrack.site.loader import load_site


def reader_of(folder, old="", new=""):
    return VideoReader(load_site(write_site(folder, old, new)).cameras[0])


def contents(frames):
    return [(round(frame.time_s, 3), number_of(frame)) for frame in frames]


def steady(indices, start_s=0.5):
    return [(round(start_s + index / 10, 3), index % 56) for index in indices]


@pytest.mark.parametrize(
    ("name", "codec", "pixels"),
    [
        ("a.mp4", "libx264", "yuv420p"),
        ("a.mkv", "libx264", "yuv444p"),
        ("a.ts", "libx264", "yuv420p"),
        ("a.avi", "mpeg4", "yuv420p"),
        ("a.avi", "mjpeg", "yuvj420p"),
        ("grey.mkv", "ffv1", "gray"),
        ("Straße 北 [1].mp4", "libx264", "yuv420p"),
    ],
)
def test_each_frame_comes_once_with_its_time(tmp_path, name, codec, pixels):
    encode(tmp_path / name, map(numbered, range(30)), codec=codec, pixels=pixels)
    reader = reader_of(tmp_path, "pole.mp4", name)
    assert contents(reader.frames()) == steady(range(30))
    assert (reader.first_s, reader.last_s, reader.rate_hz) == pytest.approx((0.5, 3.4, 10))
    assert (reader.frames_read, reader.damaged_packets) == (30, 0)


def test_a_variable_rate_keeps_its_times(tmp_path):
    times_ms = [0, 40, 80, 400, 440, 1000]
    encode(tmp_path / "pole.mp4", map(numbered, range(6)), times_ms=times_ms)
    assert [frame.time_s for frame in reader_of(tmp_path).frames()] == [0.5, 0.54, 0.58, 0.9, 0.94, 1.5]


def test_frames_can_be_picked_by_time(tmp_path):
    encode(tmp_path / "pole.mp4", map(numbered, range(400)))
    reader = reader_of(tmp_path)
    assert contents(reader.frames(lambda time_s: time_s > 40.25)) == steady([398, 399])
    assert contents(reader.frames_near([0.5, 1.2, 1.21, 35.0, 99], exact=True)) == steady([0, 7, 345])


def test_a_timestamps_file_times_each_frame_and_must_fit(tmp_path):
    encode(tmp_path / "pole.mp4", map(numbered, range(3)))
    (tmp_path / "times.txt").write_text("5\n5.25\n7\n")
    reader = reader_of(tmp_path, "start: 0.5", "timestamps: times.txt")
    assert contents(reader.frames()) == [(5, 0), (5.25, 1), (7, 2)]
    (tmp_path / "times.txt").write_text("5\n5.25\n")
    with pytest.raises(InputError, match=r"times\.txt: holds 2 times, but .*pole\.mp4 has 3 frames"):
        reader_of(tmp_path, "start: 0.5", "timestamps: times.txt")


@pytest.mark.parametrize("content", [None, b"", b"not a video" * 100])
def test_a_missing_or_unreadable_video_is_named(tmp_path, content):
    if content is not None:
        (tmp_path / "pole.mp4").write_bytes(content)
    with pytest.raises(InputError, match=r"pole\.mp4: cannot be read as video .* Check 'video'"):
        reader_of(tmp_path)


def test_a_frame_size_that_contradicts_the_lens_names_both_files(tmp_path):
    encode(tmp_path / "pole.mp4", [numbered(0, (128, 96))])
    with pytest.raises(InputError, match=r"pole\.mp4: its frames are 128x96, but .*lens\.yaml is for 64x48"):
        reader_of(tmp_path)


def test_a_written_video_reads_back(tmp_path):
    picture = np.full((48, 64, 3), (200, 90, 30), np.uint8)
    write_video(tmp_path / "pole.mp4", [Frame.from_bgr(0, picture)] * 5, 10)
    frames = list(reader_of(tmp_path).frames())
    assert len(frames) == 5
    assert np.abs(frames[-1].to_bgr().astype(int) - picture).max() <= 4
