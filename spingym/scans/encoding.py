"""Find how a text file is encoded, from its first bytes."""

import codecs
import locale
import sys

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What Windows calls ANSI. Elsewhere it is unknown, and that of western Europe and the Americas is the best guess.
# Digits have the same codes in every page, so a wrong guess can alter only the letters of a name.
_CODE_PAGE = locale.getencoding() if sys.platform == "win32" else "cp1252"
# Enough characters for the zero bytes of UTF-16 to stand out.
_SNIFFED_BYTES = 4096


def encoding_of(head: bytes) -> str:
    """Return the encoding of text that starts with these bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even = head[:_SNIFFED_BYTES:2]
    odd = head[1:_SNIFFED_BYTES:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 8:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 8:
        return "utf-16-be"
    if head.isascii():
        return "utf-8"
    # One stray byte among many well-formed characters does not make a file ANSI.
    text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(head, final=False)
    strays = len(text) - len(text.encode("utf-8", "ignore").decode("utf-8"))
    return "utf-8" if 2 * strays <= len(text) - len(text.encode("ascii", "ignore")) else _CODE_PAGE


def is_guessed(content: bytes) -> bool:
    """Say whether the text is in a code page, which nothing in a file names."""
    return encoding_of(content + b"\n") == _CODE_PAGE


def decode(content: bytes) -> str:
    """Return the text of a file, or of its start, without its byte-order mark."""
    # The line end makes a last byte such as the micro sign count against UTF-8, and not as a character cut short.
    return content.decode(encoding_of(content + b"\n"), errors="replace").lstrip("\ufeff")
