"""Find how a text file is encoded, from its first bytes."""

import codecs

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What Windows calls ANSI in western Europe and the Americas. Digits, and the micro and degree signs, have the same
# codes in the other European pages, so a wrong guess can alter only a letter in a name.
CODE_PAGE = "cp1252"
_SNIFFED_BYTES = 4096


def encoding_of(head: bytes) -> str:
    """Return the encoding of text that starts with these bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = head[:_SNIFFED_BYTES:2], head[1:_SNIFFED_BYTES:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 8:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 8:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head, final=False)
    except UnicodeDecodeError:
        return CODE_PAGE
    return "utf-8"


def decode(content: bytes) -> str:
    """Return the text of a file, or of its start, without its byte-order mark."""
    # The line end makes a last byte such as the micro sign count against UTF-8, and not as a character cut short.
    return content.decode(encoding_of(content + b"\n"), errors="replace").lstrip("\ufeff")
