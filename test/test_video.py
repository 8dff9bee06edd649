"""Reading recordings by presentation time."""

import struct

import av
import cv2
import numpy as np
import pytest
from av.video.frame import PictureType
from site_files import encode, number_of, numbered, write_site

from vtrack.core.errors import InputError
from vtrack.core.exchange import Frame
from vtrack.io.decoded import to_frame
from vtrack.io.video import VideoReader
from vtrack.io.video_writer import write_video
from vtrack.perception.frame_sampling import FrameSampler
from vtrack.site.files.loader import load_site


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
    assert (reader.frames_read, reader.losses) == (30, [])


def test_a_variable_rate_keeps_its_times(tmp_path):
    times_ms = [0, 40, 80, 400, 440, 1000]
    encode(tmp_path / "pole.mp4", map(numbered, range(6)), times_ms=times_ms)
    assert [frame.time_s for frame in reader_of(tmp_path).frames()] == [0.5, 0.54, 0.58, 0.9, 0.94, 1.5]


def test_frames_can_be_picked_by_time(tmp_path):
    encode(tmp_path / "pole.mp4", map(numbered, range(400)))
    reader = reader_of(tmp_path)
    assert contents(reader.frames(lambda time_s: time_s > 40.25)) == steady([398, 399])
    assert contents(reader.frames_near([0.5, 1.2, 1.21, 35.0, 99], exact=True)) == steady([0, 7, 345])


def drifting(count):
    """Pictures that a codec must predict from one another."""
    texture = cv2.GaussianBlur(
        np.random.default_rng(0).integers(0, 255, (48, 64 + count, 3), np.uint8), (0, 0), 1
    )
    return [texture[:, index : index + 64].copy() for index in range(count)]


X265 = "log-level=none:pools=none:frame-threads=1:keyint=20:scenecut=0:b-adapt=0"
ENCODINGS = {
    "pyramid": ("a.mp4", "libx264", {"g": "20", "b_strategy": "0", "sc_threshold": "0"}),
    "one reference": ("a.mp4", "libx264", {"g": "20", "b_strategy": "0", "sc_threshold": "0", "refs": "1"}),
    "open groups": (
        "a.ts",
        "libx264",
        {"g": "20", "b_strategy": "0", "x264-params": "open-gop=1:scenecut=0"},
    ),
    "intra refresh": ("a.mkv", "libx264", {"g": "20", "x264-params": "intra-refresh=1:scenecut=0"}),
    "h265": ("a.mp4", "libx265", {"preset": "ultrafast", "x265-params": X265}),
    "h265 in layers": (
        "a.ts",
        "libx265",
        {"preset": "ultrafast", "x265-params": f"{X265}:temporal-layers=3"},
    ),
    "mpeg2": ("a.ts", "mpeg2video", {"bf": "2"}),
    "mjpeg": ("a.avi", "mjpeg", {"color_range": "pc", "strict": "unofficial"}),
}


@pytest.mark.parametrize("kind", ENCODINGS)
def test_what_is_left_undecoded_changes_no_picture(tmp_path, kind):
    name, codec, options = ENCODINGS[kind]
    encode(tmp_path / name, drifting(200), codec=codec, options=options)
    camera = load_site(write_site(tmp_path, "pole.mp4\n    start: 0.5", name)).cameras[0]
    whole = {frame.time_s: frame.luma for frame in VideoReader(camera).frames()}
    reader, sampler, analysed = VideoReader(camera, 0.4), FrameSampler(0.4), []
    for frame in reader.frames(sampler.wants):
        sampler.take(frame.time_s)
        analysed.append(frame)
    assert (len(analysed), reader.frames_read, reader.losses) == (50, 200, [])
    samples = list(reader.samples_near(np.linspace(0, 19.9, 15).tolist()))
    assert all((frame.luma == whole[frame.time_s]).all() for frame in analysed + samples)
    times_s = [-0.01, *(frame.time_s for frame in samples), 20]
    assert 0 < min(np.diff(times_s)) <= max(np.diff(times_s)) < 4.1
    assert len(samples) == 15 or kind == "intra refresh"


@pytest.mark.parametrize("seed", range(12))
def test_b_frames_are_left_out_only_if_no_p_frame_needs_them(tmp_path, seed):
    random, references = np.random.default_rng(seed), 1 + seed % 3 // 2
    drawn = {
        "bframes": (2, 3, 7),
        "b-pyramid": (1, 2),
        "weightp": (0, 1, 2),
        "slices": (1, 2),
        "cabac": (0, 1),
    }
    settings = ":".join(f"{name}={random.choice(values)}" for name, values in drawn.items())
    options = {"g": "37", "x264-params": f"{settings}:b-adapt=0:scenecut=0:ref={references}"}
    encode(tmp_path / "pole.mp4", drifting(60), options=options)
    reader = reader_of(tmp_path)
    whole = {frame.time_s: frame.luma for frame in reader.frames()}
    quick = list(reader.frames_near(whole))
    assert all((frame.luma == whole[frame.time_s]).all() for frame in quick)
    with av.open(str(tmp_path / "pole.mp4")) as container:
        anchors = sum(picture.pict_type != PictureType.B for picture in container.decode())
    assert (len(quick) == anchors) == (references == 1)


def test_samples_are_brought_forward_to_the_key_frames(tmp_path):
    encode(
        tmp_path / "pole.mp4", map(numbered, range(400)), options={"g": "40", "bf": "0", "sc_threshold": "0"}
    )
    reader = reader_of(tmp_path)
    samples = reader.samples_near([0.5, 3.5, 6.5, 9.5, 12.0, 35.5])
    assert contents(samples) == steady([0, 30, 40, 80, 105, 320])


def test_a_decoder_that_is_not_there_is_told_and_software_decodes(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("VTRACK_DECODER", "abacus")
    encode(tmp_path / "pole.mp4", map(numbered, range(3)))
    assert contents(reader_of(tmp_path).frames()) == steady(range(3))
    assert capsys.readouterr().err.count("VTRACK_DECODER is 'abacus'") == 1


def test_the_pictures_of_a_hardware_decoder_give_the_same_frame():
    picture = av.VideoFrame.from_ndarray(drifting(1)[0][:, :60].copy(), format="bgr24").reformat(
        format="yuv420p"
    )
    plain, woven = (to_frame(0, each, 1) for each in (picture, picture.reformat(format="nv12")))
    assert plain.luma.shape == (60, 48) and (plain.to_bgr() == woven.to_bgr()).all()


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


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "ts"])
@pytest.mark.parametrize("video", ["[part 9.{0}, part 10.{0}, part 11.{0}]", "part *.{0}", "."])
def test_files_in_a_row_read_as_one_recording(tmp_path, suffix, video):
    for number, indices in ((9, range(13)), (10, range(13, 20)), (11, range(20, 30))):
        encode(tmp_path / f"part {number}.{suffix}", map(numbered, indices))
    (tmp_path / f"._part 9.{suffix}").write_bytes(b"what a Mac leaves on a memory card")
    reader = reader_of(tmp_path, "pole.mp4", video.format(suffix))
    assert contents(reader.frames()) == steady(range(30))
    assert (reader.last_s, reader.losses) == (pytest.approx(3.4), [])
    assert contents(reader.frames_near([1.7, 1.8, 3.0], exact=True)) == steady([12, 13, 25])


def test_a_seek_lands_in_the_right_file(tmp_path):
    for part in range(3):
        encode(tmp_path / f"{part}.mp4", map(numbered, range(150 * part, 150 * part + 150)))
    reader = reader_of(tmp_path, "pole.mp4", "'?.mp4'")
    assert contents(reader.frames_near([15.5, 41.0], exact=True)) == steady([150, 405])


def test_each_file_may_have_its_own_start(tmp_path):
    for name in "abc":
        encode(tmp_path / f"{name}.mp4", map(numbered, range(3)))
    reader = reader_of(tmp_path, "pole.mp4\n    start: 0.5", "'*.mp4'\n    start: [1, 60, 60.2]")
    assert [frame.time_s for frame in reader.frames()] == [1, 1.1, 1.2, 60, 60.1, 60.2, 60.3, 60.4]
    with pytest.raises(InputError, match="has 3 video files, but 2 times"):
        reader_of(tmp_path, "pole.mp4\n    start: 0.5", "'*.mp4'\n    start: [1, 60]")


def test_a_stated_rate_overrides_that_of_the_file(tmp_path):
    encode(tmp_path / "pole.mp4", map(numbered, range(3)))
    assert contents(reader_of(tmp_path, "start: 0.5", "rate: 4").frames()) == [(0, 0), (0.25, 1), (0.5, 2)]


def test_a_folder_of_pictures_needs_a_rate_and_survives_a_bad_one(tmp_path):
    (tmp_path / "кадры").mkdir()
    for index in range(12):
        (tmp_path / "кадры" / f"{index}.PNG").write_bytes(cv2.imencode(".png", numbered(index))[1])
    (tmp_path / "кадры" / "5.PNG").write_bytes(b"")
    with pytest.raises(InputError, match="pictures carry no times"):
        reader_of(tmp_path, "pole.mp4", "кадры")
    reader = reader_of(tmp_path, "pole.mp4", "кадры\n    rate: 10")
    assert contents(reader.frames()) == steady([*range(5), *range(6, 12)])
    assert [loss.text for loss in reader.losses] == ["5.PNG is damaged"]


def test_tags_that_are_not_utf_8_are_passed_over(tmp_path):
    content = noisy_video(tmp_path / "pole.mp4")
    assert b"Lavf" in content and b"VideoHandler" in content
    latin_1 = content.replace(b"Lavf", b"Caf\xe9").replace(b"VideoHandler", b"Vid\xe9oHandler")
    (tmp_path / "pole.mp4").write_bytes(latin_1)
    assert contents(reader_of(tmp_path).frames()) == steady(range(60))


def test_rotation_metadata_is_followed(tmp_path):
    stored = numbered(0, (48, 64))
    stored[:16, :16] = 230
    content = encode(tmp_path / "pole.mp4", [stored]).read_bytes()
    # The track's matrix, as a phone that is held upright writes it: a quarter turn clockwise.
    at = content.index(b"tkhd") + 44
    matrix = struct.pack(">9i", 0, 65536, 0, -65536, 0, 0, 0, 0, 1 << 30)
    (tmp_path / "pole.mp4").write_bytes(content[:at] + matrix + content[at + 36 :])
    (frame,) = reader_of(tmp_path).frames()
    assert np.abs(frame.to_bgr().astype(int) - np.rot90(stored, -1)).mean() < 3


def test_interlaced_video_shows_one_moment(tmp_path):
    combed = numbered(0)
    combed[0::2, 8:24] = combed[1::2, 40:56] = 230
    encode(tmp_path / "pole.mp4", [combed] * 2, options={"flags": "+ildct+ilme"})
    luma = next(reader_of(tmp_path).frames()).luma
    bright = [bool(luma[:, columns].min() > 190) for columns in (slice(9, 23), slice(41, 55))]
    dark = [bool(luma[:, columns].max() < 60) for columns in (slice(9, 23), slice(41, 55))]
    assert (bright, dark) == ([True, False], [False, True])


def noisy_video(path, **settings):
    noise = np.random.default_rng(0).integers(0, 3, (60, 48, 64, 1), np.uint8)
    pictures = [numbered(index) + noise[index] - 1 for index in range(60)]
    return encode(path, pictures, options={"bf": "0", "sc_threshold": "0"}, **settings).read_bytes()


@pytest.mark.parametrize("timing", ["start: 0.5", "timestamps: times.txt"])
def test_a_damaged_span_is_reported_and_later_frames_keep_their_times(tmp_path, timing):
    (tmp_path / "times.txt").write_text("\n".join(str(time_s) for time_s, _ in steady(range(60))))
    content = bytearray(noisy_video(tmp_path / "pole.mp4"))
    with av.open(str(tmp_path / "pole.mp4")) as container:
        places = [packet.pos for packet in container.demux()]
    content[places[22] : places[26]] = bytes(places[26] - places[22])
    (tmp_path / "pole.mp4").write_bytes(content)
    reader = reader_of(tmp_path, "start: 0.5", timing)
    read = contents(reader.frames())
    assert (read[:22], read[-30:]) == (steady(range(22)), steady(range(30, 60)))
    (loss,) = reader.losses
    assert (loss.text, loss.first_s) == ("pole.mp4 is damaged", pytest.approx(2.6, abs=0.11))
    assert sum(loss.packets for loss in reader.losses) >= 4


@pytest.mark.parametrize(("name", "muxing"), [("a.mp4", {"movflags": "faststart"}), ("a.mkv", {})])
@pytest.mark.parametrize("timing", ["start: 0.5", "timestamps: times.txt"])
def test_a_cut_off_file_is_read_to_the_cut_and_reported(tmp_path, name, muxing, timing):
    (tmp_path / "times.txt").write_text("\n".join(str(time_s) for time_s, _ in steady(range(60))))
    content = noisy_video(tmp_path / name, muxing=muxing)
    (tmp_path / name).write_bytes(content[: len(content) * 2 // 3])
    reader = reader_of(tmp_path, "pole.mp4\n    start: 0.5", f"{name}\n    {timing}")
    read = contents(reader.frames())
    assert 30 < len(read) < 45
    assert read[:-1] == steady(range(len(read) - 1))
    assert reader.losses[-1].text == f"{name} is cut off"


def test_only_the_last_of_several_files_may_be_unreadable(tmp_path):
    content = encode(tmp_path / "a.mp4", map(numbered, range(5))).read_bytes()
    (tmp_path / "b.mp4").write_bytes(content[: content.index(b"moov") - 4])
    reader = reader_of(tmp_path, "pole.mp4", "[a.mp4, b.mp4]")
    assert contents(reader.frames()) == steady(range(5))
    assert [loss.text for loss in reader.losses] == ["b.mp4 cannot be opened"]
    for files in ("[a.mp4, b.mp4, a.mp4]", "[a.mp4, absent.mp4]", "x*.mp4"):
        with pytest.raises(InputError, match="Check 'video'"):
            reader_of(tmp_path, "pole.mp4", files)
