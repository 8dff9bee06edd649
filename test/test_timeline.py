"""The time line of a recording: each frame has the time it has in the whole, or a message names the file."""

import os
import shutil
from datetime import datetime, timedelta, timezone
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import av
import cv2
import numpy as np
import pytest
from site_files import encode, write_site

from vtrack.cli.main import main
from vtrack.core.errors import InputError
from vtrack.core.exchange import Frame
from vtrack.io.clips import LazyFrame
from vtrack.io.recordings import open_recordings, start_time_hint, with_start_time
from vtrack.io.repeats import Cadence, without_repeats
from vtrack.io.timeline.model import FileEvidence
from vtrack.io.timeline.placement import inferred_timeline
from vtrack.site.files.file_names import name_times
from vtrack.site.files.loader import load_site
from vtrack.site.files.timestamps import load_timestamps

START = datetime(2026, 6, 13, 8, 20, tzinfo=timezone(timedelta(hours=2)))
START_LINE = "start_time: 2026-06-13T08:20:00+02:00\n"


def coded(index, size=(64, 48)):
    """A picture whose halves hold the index."""
    picture = np.empty((size[1], size[0], 3), np.uint8)
    picture[:, : size[0] // 2], picture[:, size[0] // 2 :] = 30 + 8 * (index // 24), 30 + 8 * (index % 24)
    return picture


def index_of(frame):
    high, low = (round((half.mean() - 29.3) / 8) for half in np.hsplit(frame.to_bgr(), 2))
    return 24 * high + low


def record(path, indices, *, stamp_s=0.0, created=None, size=(64, 48), muxing=None, reordered=True):
    """A video of these frames of a camera that takes ten a second."""
    with av.open(str(path), "w", options=muxing or {}) as container:
        if created:
            container.metadata["creation_time"] = created.isoformat()
        options = {"crf": "8", "g": "10", "preset": "veryfast", "bf": "2" if reordered else "0"}
        stream = container.add_stream("libx264", 10, options=options)
        stream.codec_context.width, stream.codec_context.height = size
        stream.codec_context.thread_count = 1
        for number, index in enumerate(indices):
            frame = av.VideoFrame.from_ndarray(coded(index, size), format="bgr24")
            frame.pts, frame.time_base = round(10 * stamp_s) + number, Fraction(1, 10)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def site_of(folder, video=".", keys="", dated=True):
    path = write_site(folder, "pole.mp4\n    start: 0.5", f"{video}\n    {keys}")
    if not dated:
        path.write_text(path.read_text().replace(START_LINE, ""))
    return load_site(path)


def opened(folder, video=".", keys=""):
    return open_recordings(site_of(folder, video, keys))[0]


def read(reader, from_s=-np.inf):
    frames = reader.frames(from_s=from_s)
    return [(round(f.time_s, 3), index_of(f)) for f in frames if f.time_s >= from_s - 1e-6]


def whole(indices):
    return [(round(index / 10, 3), index) for index in indices]


def told(reader):
    return "\n".join(loss.text for loss in reader.losses)


@pytest.mark.parametrize("seed", range(30))
def test_a_recording_that_is_cut_reordered_overlapped_and_restamped_keeps_its_times(tmp_path, seed):
    rng = np.random.default_rng(seed)
    evidence = ("names", "created", "closed", "both", "stamps", "given")[seed % 6]
    suffix = rng.choice(["ts", "mkv"] if evidence == "stamps" else ["mp4", "mkv", "mov"])
    spans, first = [], 0
    for number in range(4):
        spans.append(range(first, first + 10 * int(rng.integers(5, 9))))
        # Two files follow on, which shows whether a creation time is that of the start or of the end.
        first = spans[-1].stop + int(rng.choice([0, -20, 30, 50])) * (number == 1 or evidence != "closed")
    letters = "abcd" if evidence in ("stamps", "given") else rng.permutation(list("abcd"))
    names = []
    for letter, span in zip(letters, spans, strict=True):
        began, ended = (START + timedelta(seconds=index / 10) for index in (span.start, span.stop))
        named = f"{began:_%Y-%m-%d_%H-%M-%S}" * (evidence in ("names", "both"))
        names.append(f"{letter}{named}.{suffix}")
        record(
            tmp_path / names[-1],
            span,
            stamp_s=100 + span.start / 10 if evidence == "stamps" else 0,
            created={"created": began, "closed": ended, "both": began}.get(evidence),
        )
    starts = f"start: {[span.start / 10 for span in spans]}" * (evidence == "given")
    reader = opened(tmp_path, keys=starts)
    expected = whole(sorted({index for span in spans for index in span}))
    if evidence == "closed" and read(reader) != expected:
        # The files fit as well if their creation times are starts, and then the join must be named.
        assert any(f"{name} overlaps" in told(reader) or f"{name} begins" in told(reader) for name in names)
        return
    assert read(reader) == expected
    from_s = float(rng.choice([time_s for time_s, _ in expected]))
    assert read(reader, from_s) == [pair for pair in expected if pair[0] >= from_s]
    for name, (earlier, later) in zip(names[1:], pairwise(spans), strict=True):
        if later.start < earlier.stop:
            assert f"{name} overlaps" in told(reader)
        assert (f"{name} begins after a gap" in told(reader)) == (later.start > earlier.stop and not starts)


@pytest.mark.parametrize("seed", range(8))
def test_stamps_that_restart_inside_a_file_lose_no_frame(tmp_path, seed):
    rng = np.random.default_rng(seed)
    cuts = [0, *np.cumsum(rng.integers(25, 60, 4)).tolist()]
    stamps_s = sorted(rng.choice([0, 0, 1, 50, 9000], 3), reverse=True)
    parts = [
        record(tmp_path / "2.ts", range(*span), stamp_s=stamp_s, reordered=seed % 2).read_bytes()
        for span, stamp_s in zip(pairwise(cuts), [*stamps_s, 0], strict=True)
    ]
    (tmp_path / "1.ts").write_bytes(b"".join(parts[:3]))
    reader = opened(tmp_path)
    assert read(reader) == whole(range(cuts[-1]))
    assert read(reader, (cuts[2] + 12) / 10) == whole(range(cuts[2] + 12, cuts[-1]))
    assert told(reader).count("1.ts has stamps that start anew") == 2


def test_a_stray_stamp_shifts_nothing_and_a_lasting_jump_is_told(tmp_path):
    record(tmp_path / "plain.ts", range(60), reordered=False)
    for name, shifted in (("stray.ts", [25]), ("jump.ts", range(25, 60))):
        with av.open(str(tmp_path / "plain.ts")) as source, av.open(str(tmp_path / name), "w") as target:
            stream = target.add_stream_from_template(source.streams.video[0])
            for number, packet in enumerate(packet for packet in source.demux() if packet.size):
                packet.pts += 90000 * 600 * (number in shifted)
                packet.stream = stream
                target.mux(packet)
    reader = opened(tmp_path, "stray.ts")
    assert read(reader) == whole(range(60)) and not reader.losses
    reader = opened(tmp_path, "jump.ts")
    assert read(reader)[24:26] == [(2.4, 24), (602.5, 25)]
    assert "jump.ts has stamps that jump ahead" in told(reader)


def test_a_raw_stream_has_the_rate_of_its_codec_or_asks_for_one(tmp_path):
    record(tmp_path / "a.h264", range(150))
    reader = opened(tmp_path, "a.h264")
    assert read(reader) == whole(range(150)) and not reader.losses
    assert read(reader, 13.4) == whole(range(134, 150))
    (tmp_path / "a.mjpeg").write_bytes(
        b"".join(cv2.imencode(".jpg", coded(i))[1].tobytes() for i in range(9))
    )
    assert "a.mjpeg states no frame rate" in told(opened(tmp_path, "a.mjpeg"))
    reader = opened(tmp_path, "a.mjpeg", "rate: 10")
    assert read(reader) == whole(range(9)) and not reader.losses


def test_a_container_that_contradicts_its_codec_is_told(tmp_path):
    record(tmp_path / "a.mkv", range(40), reordered=False)
    with av.open(str(tmp_path / "a.mkv")) as source, av.open(str(tmp_path / "b.mp4"), "w") as target:
        stream = target.add_stream_from_template(source.streams.video[0])
        for number, packet in enumerate(packet for packet in source.demux() if packet.size):
            packet.pts, packet.dts, packet.duration, packet.stream = 40 * number, 40 * number, 40, stream
            target.mux(packet)
    assert "b.mp4 is stamped at 25 frames a second" in told(opened(tmp_path, "b.mp4"))
    reader = opened(tmp_path, "b.mp4", "rate: 10")
    assert read(reader) == whole(range(40)) and not reader.losses


def test_a_placeholder_length_is_not_believed(tmp_path):
    for part in range(2):
        path = encode(tmp_path / f"{part}.avi", map(coded, range(20 * part, 20 * part + 20)), codec="mpeg4")
        content = bytearray(path.read_bytes())
        at = content.index(b"strh") + 40
        content[at : at + 4] = (1 << 30).to_bytes(4, "little")
        path.write_bytes(content)
    reader = opened(tmp_path)
    assert read(reader) == whole(range(40)) and not reader.losses


@pytest.mark.parametrize("suffix", ["mkv", "flv", "asf"])
def test_a_longer_sound_track_is_no_cut(tmp_path, suffix):
    with av.open(str(tmp_path / f"a.{suffix}"), "w") as container:
        video = container.add_stream("libx264" if suffix != "asf" else "wmv2", 10, options={"qmax": "2"})
        video.codec_context.width, video.codec_context.height = 64, 48
        sound = container.add_stream("pcm_s16le", 11025, layout="mono")
        for index in range(60):
            if index < 20:
                container.mux(video.encode(av.VideoFrame.from_ndarray(coded(index), format="bgr24")))
            if index == 20:
                container.mux(video.encode())
            silence = av.AudioFrame.from_ndarray(np.zeros((1, 1102), np.int16), layout="mono")
            silence.sample_rate, silence.pts = 11025, 1102 * index
            container.mux(sound.encode(silence))
    reader = opened(tmp_path)
    assert read(reader) == whole(range(20)) and not reader.losses


def test_a_file_that_is_cut_off_does_not_pull_the_next_one_forward(tmp_path):
    content = record(tmp_path / "1.mkv", range(100), reordered=False).read_bytes()
    (tmp_path / "1.mkv").write_bytes(content[: len(content) * 2 // 3])
    record(tmp_path / "2.mkv", range(100, 120))
    reader = opened(tmp_path)
    assert read(reader)[-20:] == whole(range(100, 120))
    assert "1.mkv is cut off" in told(reader)


@pytest.mark.parametrize("broken", [0, 1])
@pytest.mark.parametrize("keys", ["", "start: [0, 2, 30]"])
def test_a_broken_file_is_passed_over_if_the_later_starts_are_known(tmp_path, broken, keys):
    spans = {0: range(20), 2: range(20, 40), 30: range(300, 320)}
    names = [f"{number}.mp4" if keys else f"20260613_0820{s:02}.mp4" for number, s in enumerate(spans)]
    for name, span in zip(names, spans.values(), strict=True):
        record(tmp_path / name, span)
    os.truncate(tmp_path / names[broken], 500)
    reader = opened(tmp_path, keys=keys)
    assert read(reader) == whole([*spans[2 - 2 * broken], *spans[30]])
    assert f"{names[broken]} cannot be opened" in told(reader)


def test_a_folder_is_read_whatever_its_suffixes_and_copies_are_left_out(tmp_path):
    for name, span in (("1.mp4", range(10)), ("2.rec", range(10, 20)), ("3", range(20, 30))):
        record(tmp_path / "new.mp4", span).rename(tmp_path / name)
    for name in ("1 (1).mp4", "1.LRV"):
        shutil.copy(tmp_path / "1.mp4", tmp_path / name)
    (tmp_path / "notes.nfo").write_text("The mast was raised at eight.\n" * 50)
    reader = opened(tmp_path)
    assert read(reader) == whole(range(30))
    assert told(reader) == "1 (1).mp4 is left out, as a second copy of 1.mp4"


def test_gopro_chapters_stay_together(tmp_path):
    for part, name in enumerate(("GH010042", "GH020042", "GH010043", "GH020043")):
        record(tmp_path / f"{name}.MP4", range(10 * part, 10 * part + 10))
    reader = opened(tmp_path)
    assert read(reader) == whole(range(40))
    assert told(reader).startswith("GH010043.MP4 is of another recording") and len(reader.losses) == 1


def evidence(names, length_s=60.0, created_s=None, stamps_s=None):
    blank = [None] * len(names)
    return [
        FileEvidence(Path(name), length_s, length_s, 0.0, 0.04, created, stamp)
        for name, created, stamp in zip(names, created_s or blank, stamps_s or blank, strict=True)
    ]


T = START.timestamp()


@pytest.mark.parametrize(
    ("files", "starts_s", "message"),
    [
        (evidence(["00.00.00.dav", "00.01.00.dav", "23.59.00.dav"]), [60, 120, 0], ""),
        (evidence(["01-07-2026 00.00.00.avi", "30-06-2026 23.59.00.avi"]), [60, 0], ""),
        (evidence([f"20260613_000{n}.mp4" for n in (1, 2, 3)], 300), [0, 300, 600], ""),
        (evidence([f"20260613_082000_{n}.mp4" for n in (1, 2, 3)], created_s=[T] * 3), [0, 60, 120], ""),
        (evidence(["1.mp4", "2.mp4", "4.mp4"]), [0, 60, 120], "4.mp4 comes after 2.mp4"),
        (evidence(["c.ts", "b.ts", "a.ts"], stamps_s=[10, 70, 130])[::-1], [120, 60, 0], "c.ts is read out"),
        (
            evidence(["1.ts", "2.ts", "3.ts"], stamps_s=[10, 70, 1]),
            [0, 60, 120],
            "3.ts has stamps that do not",
        ),
        (evidence(["a.mp4", "b.mp4", "c.mp4"], created_s=[T, T + 4, T + 9]), [0, 60, 120], "too close"),
        (evidence(["a.mp4", "b.mp4"], created_s=[T, T - 4e8]), [0, 60], "b.mp4 has a creation time from"),
        (
            evidence(["20260329_015900.mp4", "20260329_030000.mp4"], created_s=[T, T + 60]),
            [0, 60],
            "is placed by its creation time",
        ),
        (
            evidence(["20260613_082000.mp4", "20260613_083000.mp4"], created_s=[T, T + 300]),
            [0, 600],
            "083000.mp4 begins 300.0 s later by its name than by its creation time",
        ),
    ],
)
def test_evidence_is_used_where_it_agrees_and_told_where_not(files, starts_s, message):
    timeline = inferred_timeline(files)
    placed_s = {placement.path: placement.start_s for placement in timeline.placements}
    assert [placed_s[file.path] for file in files] == starts_s
    texts = "\n".join(loss.text for loss in timeline.findings)
    assert message in texts if message else not texts


@pytest.mark.parametrize(("period_s", "is_quiet"), [(60.36, True), (60.9, False)])
def test_rounded_names_make_no_gaps_and_short_gaps_do_not_add_up(period_s, is_quiet):
    true_s = period_s * np.arange(200)
    jitter_s = np.random.default_rng(0).uniform(0, 0.3, 200)
    names = [f"{START + timedelta(seconds=time_s):%Y%m%d%H%M%S}.mp4" for time_s in true_s + jitter_s]
    timeline = inferred_timeline(evidence(names, 60.36))
    errors_s = np.array([placement.start_s for placement in timeline.placements]) - true_s
    assert abs(errors_s).max() < (1e-6 if is_quiet else 2.5)
    assert len(timeline.findings) == (0 if is_quiet else 10)


@pytest.mark.parametrize(
    "name",
    [
        "cam_2026-06-13_08-20-05.mp4",
        "VID_20260613_082005.mp4",
        "2026_0613_082005_017.MP4",
        "ch01_20260613082005_20260613082505.dav",
        "2026-06-13 at 08.20.05.mov",
        "20260613T102005+0200.ts",
        "13.06.2026 08.20.05.avi",
        "1781338805000.jpg",
    ],
)
def test_times_in_names(name):
    (time,) = name_times([Path(name)])
    assert time.seconds == datetime(2026, 6, 13, 8, 20, 5, tzinfo=timezone.utc).timestamp()


def test_the_start_time_is_taken_from_files_that_agree_on_it(tmp_path):
    record(tmp_path / "20260613_082000.mp4", range(5), created=START)
    site = site_of(tmp_path, keys="start: 10", dated=False)
    assert with_start_time(site, open_recordings(site)).start_time.isoformat() == "2026-06-13T08:19:50+02:00"
    for name, created in (("20260613_082000.mp4", START + timedelta(days=3)), ("a.mp4", START)):
        site = site_of(tmp_path, record(tmp_path / name, range(5), created=created).name, dated=False)
        readers = open_recordings(site)
        assert with_start_time(site, readers).start_time is None
        assert name in start_time_hint(site, readers)


def test_a_name_that_contradicts_the_start_time_is_told_until_start_is_given(tmp_path):
    record(tmp_path / "20260613_084000.mp4", range(5))
    assert "'start: 1200'" in told(opened(tmp_path))
    assert not opened(tmp_path, keys="start: 0").losses


@pytest.mark.parametrize("name", ["f{0:05}.png", "f{1}.png", "2026-06-13_08-20-0{2:.3f}.png"])
def test_missing_pictures_leave_their_time_empty(tmp_path, name):
    kept = [index for index in range(40) if index not in (11, 13, 14, 15)]
    for index in kept:
        cv2.imwrite(str(tmp_path / name.format(index, 5 * index, index / 10)), coded(index))
    reader = opened(tmp_path, keys="rate: 10" * name.startswith("f"))
    assert read(reader) == whole(kept) and read(reader, 1.6) == whole(range(16, 40))
    assert "4 pictures missing" in told(reader)


def test_a_change_of_size_is_scaled_or_left_out_and_told_with_its_time(tmp_path):
    sizes = [(64, 48), (128, 96), (96, 48), (64, 48)]
    parts = [
        record(tmp_path / "a.ts", range(30 * n, 30 * n + 30), stamp_s=1 + 3 * n, size=size).read_bytes()
        for n, size in enumerate(sizes)
    ]
    (tmp_path / "a.ts").write_bytes(b"".join(parts))
    reader = opened(tmp_path)
    assert read(reader) == whole([*range(60), *range(90, 120)])
    changes = [(loss.first_s, loss.last_s, loss.packets) for loss in reader.losses if "size" in loss.text]
    assert changes == [(3, 5.9, 0), (6, 8.9, 30)]


def with_block(column, noise):
    picture = np.full((48, 64, 3), 60, np.uint8)
    picture[20:28, column : column + 8] = 200
    return picture + noise.integers(0, 3, (48, 64, 1), np.uint8)


@pytest.mark.parametrize("true_hz", [2, 4, 5])
def test_repeated_pictures_are_used_once(tmp_path, true_hz):
    noise = np.random.default_rng(0)
    pictures = [with_block(2 * index, noise) for index in range(4 * true_hz)]
    shown = [index * true_hz // 10 for index in range(40)]
    encode(tmp_path / "a.mp4", [pictures[index] for index in shown])
    reader = opened(tmp_path)
    firsts = [shown.index(index) for index in range(1, len(pictures))]
    assert [round(10 * frame.time_s) for frame in reader.frames()] == [*range(firsts[0]), *firsts]
    assert "a.mp4 repeats its pictures" in told(reader)


def test_coding_noise_on_a_still_road_is_no_motion_that_the_next_frames_repeat():
    frames = [Frame.from_bgr(n / 10, np.full((48, 64, 3), 60 + 2 * (n > 0), np.uint8)) for n in range(5)]
    lazy = [LazyFrame(frame.time_s, lambda _, frame=frame: frame) for frame in frames]
    assert len(list(without_repeats(lazy, Cadence(2, 0.5)))) == 5


def test_a_still_road_with_a_ticking_clock_does_not_repeat(tmp_path):
    pictures = [np.full((48, 64, 3), 60, np.uint8) for _ in range(80)]
    for index, picture in enumerate(pictures):
        picture[2:6, 2:5] = 220 * (index // 10 % 2)
    encode(tmp_path / "a.mp4", pictures)
    reader = opened(tmp_path)
    assert len(list(reader.frames())) == 80 and not reader.losses


@pytest.mark.parametrize(
    ("start", "content", "times_s"),
    [
        ("08:20:00", "08:20:00.0\n08:20:00.1\n", [0, 0.1]),
        ("08:20:00", "time\n9:20:00.5 AM\n9:20:00.6 AM\n", [3600.5, 3600.6]),
        ("08:20:00", "30000.0\n30000.1\n", [0, 0.1]),
        ("08:20:00", "02:00:00.0\n02:00:00.1\n", [7200, 7200.1]),
        ("23:59:00", "23:59:59.9\n00:00:00.0\n00:00:00.1\n", [59.9, 60, 60.1]),
    ],
)
def test_timestamps_may_be_times_of_day(tmp_path, start, content, times_s):
    (tmp_path / "t.txt").write_text(content)
    start_time = datetime.fromisoformat(f"2026-06-13T{start}+02:00")
    assert load_timestamps(tmp_path / "t.txt", "", start_time) == pytest.approx(times_s)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("frame,time_s\n0,\n1,\n", "line 2, time_s: is empty"),
        ("Frame;Time\n0\n1\n", "line 2, time: is empty"),
        ("06:20:00.0\n06:20:00.1\n", "'start_time' in UTC"),
        ("20:00.0\n20:00.1\n", "lacks its hours"),
    ],
)
def test_timestamps_that_would_shift_the_survey_are_refused(tmp_path, content, message):
    (tmp_path / "t.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        load_timestamps(tmp_path / "t.csv", "", START)


def test_frame_numbers_given_as_timestamps_are_told(tmp_path):
    record(tmp_path / "a.mp4", range(5))
    (tmp_path / "t.txt").write_text("0\n1\n2\n3\n4\n")
    assert "t.txt counts up by 1" in told(opened(tmp_path, keys="timestamps: t.txt"))


def test_check_lists_and_draws_the_time_line(tmp_path, capsys):
    for second in (0, 2, 30):
        record(tmp_path / f"20260613_0820{second:02}.mp4", range(20))
    assert main(["check", str(site_of(tmp_path).path), "--out", str(tmp_path / "check.png")]) == 0
    shown = capsys.readouterr().out
    assert "0.00 to 4.00 s: 20260613_082000.mp4 to 20260613_082002.mp4" in shown
    assert "4.0 to 30.0 s: 20260613_082030.mp4 begins after a gap" in shown
    # The gap's mark spans most of the drawing's width.
    bottom = cv2.imread(str(tmp_path / "check.png"))[-130:]
    assert (bottom == (0x3C, 0xA6, 0xF0)).all(axis=2).sum(axis=1).max() > bottom.shape[1] / 2
