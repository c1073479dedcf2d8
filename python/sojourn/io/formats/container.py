"""From a file, compressed or not, to bytes in which ASCII is itself and lines end in a line feed."""

from __future__ import annotations

import codecs
import io
import os
import re
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any

MAX_BYTES = 1_000_000_000
# Past this size, compressed data is measured before it is kept.
_TRUSTED_BYTES = 1 << 26
_BLOCK = 1 << 22
_PACKED_BLOCK = 1 << 16

_UNREAD = {
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard; pipe it in through zstd -dc",
    rb"(?s).{257}ustar[ \0]": "a tar archive; take the data file out of it",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as xlsx or CSV",
    rb"ARROW1\0\0": "in Arrow's own format; save it as Parquet or CSV",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: str) -> bytes:
    """The content of a file, or of standard input for ``-``, decompressed."""
    if path == "-":
        content = _read_bounded(sys.stdin.buffer, MAX_BYTES)
    else:
        with open(path, "rb") as file:
            check_size(size := os.fstat(file.fileno()).st_size)
            content = file.read(size) + _read_bounded(file, MAX_BYTES - size)  # a pipe has no size
    check_size(len(content))
    content = _decompressed(content)
    for magic, what in _UNREAD.items():
        if re.match(magic, content):
            raise ValueError(f"the file is {what}")
    return content


def _decompressed(content: bytes) -> bytes:
    if content.startswith(b"\x1f\x8b"):
        import gzip

        # Gzip states its size, modulo 2**32. A cut-off file ends in noise, so this only saves time.
        if MAX_BYTES < int.from_bytes(content[-4:], "little") < 1100 * len(content):
            raise ValueError(f"{_too_large()}. If it is smaller, it was cut short")
        return decompress(lambda: blocks_of(gzip.open(io.BytesIO(content))))
    if re.match(rb"BZh\d(1AY&SY|\x17rE8P\x90)", content):
        import bz2

        return decompress(partial(_streams, content, bz2.BZ2Decompressor))
    if content.startswith(b"\xfd7zXZ"):
        import lzma

        return decompress(partial(_streams, content, lzma.LZMADecompressor))
    return content


def _streams(content: bytes, start_stream: Callable[[], Any]) -> Iterator[bytes]:
    """The blocks of all streams. Python's own files end quietly at padding, or at a damaged later stream."""
    packed, waiting = io.BytesIO(content), b""
    while waiting := waiting or packed.read(_PACKED_BLOCK):
        if not (waiting := waiting.lstrip(b"\0")):
            continue
        stream = start_stream()
        while not stream.eof:
            if stream.needs_input and not (waiting := waiting or packed.read(_PACKED_BLOCK)):
                raise EOFError("it ends inside a stream")
            yield stream.decompress(waiting, _BLOCK)
            waiting = b""
        waiting = stream.unused_data


def blocks_of(stream: IO[bytes] | io.BufferedIOBase) -> Iterator[bytes]:
    """The content of an open file, which is then closed."""
    with stream:
        while block := stream.read(_BLOCK):
            yield block


def check_size(size: int) -> None:
    """Refuse a size past the limit."""
    if size > MAX_BYTES:
        raise ValueError(_too_large())


def _too_large() -> str:
    return f"the file unpacks to more than the limit of {MAX_BYTES:,} bytes; split it, or drop some columns"


def _read_bounded(stream: IO[bytes], most: int) -> bytes:
    """All of a stream, or a little more than `most` bytes of it."""
    content = io.BytesIO()
    while content.tell() <= most and (block := stream.read(_BLOCK)):
        content.write(block)
    return content.getvalue()


def decompress(blocks: Callable[[], Iterator[bytes]]) -> bytes:
    """The content of a compressed file, whose blocks may be asked for twice."""
    try:
        kept, size = [], 0
        for block in blocks():
            if (size := size + len(block)) > MAX_BYTES:
                break
            if size <= _TRUSTED_BYTES:
                kept.append(block)
        content = b"".join(blocks() if _TRUSTED_BYTES < size <= MAX_BYTES else kept)
    except Exception as error:  # each compression has exceptions of its own
        raise ValueError(f"the compressed file is damaged or cut short ({error})") from None
    check_size(size)
    return content


def as_text(content: bytes, encoding: str | None) -> bytes:
    """Text in UTF-8, or left in a code page if nothing tells which. Numbers read the same in all of them."""
    encoding = _marked_encoding(content) or encoding
    if encoding is not None:
        try:
            content = content.decode(encoding).encode()
        except LookupError:
            raise ValueError(f"--encoding {encoding} is unknown; try utf-8, cp1252 or utf-16") from None
        except UnicodeError as error:
            raise ValueError(f"the file is not valid {encoding} ({error}); check --encoding") from None
    content = content.removeprefix(codecs.BOM_UTF8)
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", content[:4096])) > 4:
        raise ValueError("the file is not text; save it as CSV, xlsx or Parquet")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if content.startswith(b"```"):
        content = b"\n" + content.partition(b"\n")[2].rstrip().removesuffix(b"```")
    return content


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in the zero half of every ASCII character.
    even, odd = content[:400:2], content[1:400:2]
    for zeros, others, encoding in [(odd, even, "utf-16-le"), (even, odd, "utf-16-be")]:
        if 2 * zeros.count(0) > len(zeros) and 10 * others.count(0) < len(others):
            return encoding
    return None
