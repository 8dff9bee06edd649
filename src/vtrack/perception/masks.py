"""Binary pictures at one bit a pixel, so that morphology takes microseconds.

The bits are an array (words, height) of uint64. Bit b of bits[w, y] is the pixel in row y and column
w * LANES + b, so a kernel gets the flags of its lanes from one word, and skips them if that is 0.
"""

import numpy as np

from vtrack.core.arrays import Bytes, Integers, compiled, inlined
from vtrack.core.lanes import LANES, Lanes, load, store, to_bits, to_flags, where
from vtrack.perception.planes import load_doubled, load_halved


def empty_bits(shape: tuple[int, ...]) -> Integers:
    """Room for the bits of a picture of this shape, for a kernel to fill."""
    return np.empty((-(-shape[1] // LANES), shape[0]), np.uint64)


class Mask:
    """Its filters have square windows, which reach `radius` pixels to each side."""

    def __init__(self, bits: Integers, width: int) -> None:
        """Takes the bits over, and clears those past the picture's width."""
        self.bits, self.shape = bits, (bits.shape[1], width)
        if width % LANES:
            bits[-1] &= np.uint64((1 << width % LANES) - 1)

    @staticmethod
    def nothing(shape: tuple[int, ...]) -> "Mask":
        return Mask(np.zeros_like(empty_bits(shape)), shape[1])

    @staticmethod
    def of(picture: Bytes, scale: float = 1.0) -> "Mask":
        """The pixels that are not 0. With a `scale` of 0.5 or 2, they are taken alternately or repeated."""
        shape = int(picture.shape[0] * scale), int(picture.shape[1] * scale)
        _pack(picture, scale, bits := empty_bits(shape))
        return Mask(bits, shape[1])

    def picture(self) -> Bytes:
        """Of 0 and 1."""
        _unpack(self.bits, picture := np.empty(self.shape, np.uint8))
        return picture

    def erase(self, picture: Bytes) -> None:
        """Set these pixels of a picture to 0."""
        _erase(self.bits, picture)

    def any(self) -> bool:
        return bool(self.bits.max())

    def __and__(self, other: "Mask") -> "Mask":
        return Mask(self.bits & other.bits, self.shape[1])

    def __or__(self, other: "Mask") -> "Mask":
        return Mask(self.bits | other.bits, self.shape[1])

    def __invert__(self) -> "Mask":
        return Mask(~self.bits, self.shape[1])

    def dilated(self, radius: int) -> "Mask":
        return self._grown(radius, True)

    def eroded(self, radius: int) -> "Mask":
        return self._grown(radius, False)

    def closed(self, radius: int) -> "Mask":
        return self.dilated(radius).eroded(radius)

    def despeckled(self) -> "Mask":
        """The median of 3 x 3 pixels. Nothing is set to the left and right of the picture."""
        lows, carries, bits = np.empty((3, *self.bits.shape), np.uint64)
        _median(self.bits, lows, carries, bits)
        return Mask(bits, self.shape[1])

    def _grown(self, radius: int, value: bool) -> "Mask":
        if radius >= LANES:
            return self._grown(LANES - 1, value)._grown(radius - LANES + 1, value)
        _grow(
            self.bits,
            self.shape[1],
            radius,
            value,
            np.empty_like(self.bits),
            bits := np.empty_like(self.bits),
        )
        return Mask(bits, self.shape[1])


@compiled
def _pack(picture: Bytes, scale: float, bits: Integers) -> None:
    for y in range(bits.shape[1]):
        for word in range(bits.shape[0]):
            if scale == 1:
                values = load(picture, y, word * LANES)
            elif scale < 1:
                values = load_halved(picture, y, word * LANES)
            else:
                values = load_doubled(picture, y, word * LANES)
            bits[word, y] = to_bits(values != 0)


@compiled
def _unpack(bits: Integers, picture: Bytes) -> None:
    for y in range(bits.shape[1]):
        for word in range(bits.shape[0]):
            store(picture, y, word * LANES, to_flags(bits[word, y]))


@compiled
def _erase(bits: Integers, picture: Bytes) -> None:
    for y in range(bits.shape[1]):
        for word in range(bits.shape[0]):
            if bits[word, y]:
                x = word * LANES
                store(picture, y, x, where(to_flags(bits[word, y]), 0, load(picture, y, x)))


@inlined
def _words_across(bits: Integers, word: int, y: int) -> tuple[Lanes, Lanes, Lanes]:
    """For the rows from y on, a word between those to its left and right, which are 0 past the picture."""
    left, right = load(bits, word - 1, y), load(bits, word + 1, y)
    return left & -int(word > 0), load(bits, word, y), right & -int(word < bits.shape[0] - 1)


@compiled
def _grow(bits: Integers, width: int, radius: int, value: bool, tall: Integers, grown: Integers) -> None:
    """Write `grown`, in which the pixels of this value have spread by a radius below LANES.

    `tall` is scratch space.
    """
    flip = 0 if value else -1
    for word in range(bits.shape[0]):
        inside = (1 << width % LANES) - 1 if (word + 1) * LANES > width else -1
        for y in range(0, bits.shape[1], LANES):
            reached = load(bits, word, y - radius) ^ flip
            for row in range(y - radius + 1, y + radius + 1):
                reached |= load(bits, word, row) ^ flip
            store(tall, word, y, reached & inside)
    for word in range(bits.shape[0]):
        for y in range(0, bits.shape[1], LANES):
            left, middle, right = _words_across(tall, word, y)
            reached = middle
            for shift in range(1, radius + 1):
                reached |= middle << shift | left >> LANES - shift | middle >> shift | right << LANES - shift
            store(grown, word, y, reached ^ flip)


@inlined
def _add_bits(first: Lanes, second: Lanes, third: Lanes) -> tuple[Lanes, Lanes]:
    """A full adder for each bit: the sum's low bit, and its carry."""
    return first ^ second ^ third, first & second | third & (first | second)


@inlined
def _add_across(bits: Integers, word: int, y: int) -> tuple[Lanes, Lanes]:
    left, middle, right = _words_across(bits, word, y)
    return _add_bits(middle << 1 | left >> LANES - 1, middle, middle >> 1 | right << LANES - 1)


@compiled
def _median(bits: Integers, lows: Integers, carries: Integers, median: Integers) -> None:
    """Write `median`: whether 5 of 9 pixels are set. `lows` and `carries` are scratch space."""
    for word in range(bits.shape[0]):
        for y in range(0, bits.shape[1], LANES):
            low, carry = _add_bits(load(bits, word, y - 1), load(bits, word, y), load(bits, word, y + 1))
            store(lows, word, y, low)
            store(carries, word, y, carry)
    for word in range(bits.shape[0]):
        for y in range(0, bits.shape[1], LANES):
            one, two = _add_across(lows, word, y)
            other_two, four = _add_across(carries, word, y)
            store(median, word, y, four & (one | two | other_two) | one & two & other_two)
