"""Reads just enough of H.264's headers (ITU-T H.264, 7.3) to prove that B frames may all be left out.

The middle B frame of a pyramid is a reference. Only their slice headers say whether the P frames use it
too. Whatever is unusual counts as no proof.
"""

from collections.abc import Iterator, Sequence
from typing import Any

_SLICE, _IDR_SLICE = 1, 5
_HARMLESS_UNITS = (6, 9, 12)  # supplemental information, delimiters and filler
_P, _B, _I = range(3)
_MAIN_PROFILE, _HIGH_PROFILE = 77, 100
_HEADER_BYTES = 32


class _NoProof(Exception):
    pass


def _require(condition: object) -> None:
    if not condition:
        raise _NoProof


class _Bits:
    """The start of a unit's payload."""

    def __init__(self, unit: bytes | memoryview) -> None:
        payload = bytes(unit[1:_HEADER_BYTES]).replace(b"\0\0\3", b"\0\0")
        self._rest, self._count = int.from_bytes(payload, "big"), 8 * len(payload)

    def fixed(self, count: int) -> int:
        _require(count <= self._count)
        self._count -= count
        value, self._rest = divmod(self._rest, 1 << self._count)
        return value

    def golomb(self) -> int:
        return self.fixed(2 * (self._count - self._rest.bit_length()) + 1) - 1


class Headers:
    """Of a stream that has its one pair of parameter sets in the file's header, as MP4 and Matroska do."""

    def __init__(self, extradata: bytes) -> None:
        try:
            _require(extradata[0] == 1 and extradata[4] & 3 == 3 and extradata[5] & 31 == 1)
            end = 8 + int.from_bytes(extradata[6:8], "big")
            _require(extradata[end] == 1)
            self._read_sequence_set(_Bits(extradata[8:end]))
            self._read_picture_set(_Bits(extradata[end + 3 :]))
            self.are_known = True
        except (_NoProof, IndexError):
            self.are_known = False

    @staticmethod
    def may_be_b_frame(packet: Any) -> bool:
        try:
            return any(_kind(_Bits(unit)) == _B for unit in _slices(packet))
        except _NoProof:
            return True

    def b_frames_are_spare(self, group: Sequence[Any], following: Any) -> bool:
        """Whether the anchors, which are the I and P frames, of a group of packets need no B frame.

        `following` is the first packet of the next group, if there is one.
        """
        try:
            _require(self._is_idr(group[0]) and (following is None or self._is_idr(following)))
            number = 0
            for packet in group[1:]:
                numbers = {self._anchor_number(unit, number) for unit in _slices(packet)}
                _require(len(numbers) == 1)
                number = number if (own := numbers.pop()) is None else own
        except _NoProof:
            return False
        return True

    def _read_sequence_set(self, bits: _Bits) -> None:
        profile, _, _ = bits.fixed(8), bits.fixed(16), bits.golomb()
        if profile == _HIGH_PROFILE:
            _require(bits.golomb() == 1)  # chroma is 4:2:0
            bits.golomb(), bits.golomb(), bits.fixed(1)
            _require(not bits.fixed(1))  # no scaling matrices
        else:
            _require(profile == _MAIN_PROFILE)
        self._number_bits = bits.golomb() + 4
        _require(bits.golomb() == 0)  # each slice states its place in the order of showing
        self._order_bits, self._max_references = bits.golomb() + 4, bits.golomb()
        bits.fixed(1), bits.golomb(), bits.golomb()
        _require(bits.fixed(1))  # no fields

    def _read_picture_set(self, bits: _Bits) -> None:
        bits.golomb(), bits.golomb(), bits.fixed(1)
        _require(not bits.fixed(1) and not bits.golomb())  # no order of bottom fields, and no slice groups
        self._usual_references = bits.golomb() + 1
        bits.golomb(), bits.fixed(3), bits.golomb(), bits.golomb(), bits.golomb(), bits.fixed(2)
        _require(not bits.fixed(1))  # no redundant pictures

    @staticmethod
    def _is_idr(packet: Any) -> bool:
        return {unit[0] & 31 for unit in _slices(packet)} == {_IDR_SLICE}

    def _anchor_number(self, unit: memoryview, previous: int) -> int | None:
        """The frame number of a slice that needs only the anchor numbered `previous`; None for a B slice."""
        bits = _Bits(unit)
        if (kind := _kind(bits)) == _B:
            return None
        _require(kind in (_P, _I) and unit[0] & 31 == _SLICE and unit[0] >> 5)
        _, number, _ = bits.golomb(), bits.fixed(self._number_bits), bits.fixed(self._order_bits)
        back = (number - previous) % (1 << self._number_bits)
        # The decoder puts a stand-in for each missing reference, and those must not push the anchor out.
        _require(0 < back < self._max_references)
        if kind == _P:
            _require((bits.golomb() + 1 if bits.fixed(1) else self._usual_references) == 1)
            # Its one reference is the latest, unless the slice names one that lies further back.
            _require((bits.golomb(), bits.golomb() + 1) == (0, back) if bits.fixed(1) else back == 1)
        return number


def _kind(bits: _Bits) -> int:
    """Read a slice's header as far as its type."""
    bits.golomb()
    return bits.golomb() % 5


def _slices(packet: Any) -> Iterator[memoryview]:
    data, start = memoryview(packet), 0
    while start < len(data):
        end = start + 4 + int.from_bytes(data[start : start + 4], "big")
        _require(start + 4 < end <= len(data))
        if (kind := data[start + 4] & 31) not in _HARMLESS_UNITS:
            _require(kind in (_SLICE, _IDR_SLICE))
            yield data[start + 4 : end]
        start = end
