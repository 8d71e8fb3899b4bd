"""The text of a game's file, however an editor has encoded it."""

import codecs
import re

# A pattern for the first bytes of a file, and the encoding that it shows. Without a byte-order
# mark, the zeros around the first character tell: a game's file begins with white space, a comment,
# EFG, NFG or GAMEDEF. The wider encodings come first, because they begin like the narrower ones.
_ENCODINGS = (
    (re.escape(codecs.BOM_UTF32_LE) + b"|" + re.escape(codecs.BOM_UTF32_BE), "utf-32"),
    (re.escape(codecs.BOM_UTF16_LE) + b"|" + re.escape(codecs.BOM_UTF16_BE), "utf-16"),
    (rb"[\s#EGNg]\0\0\0", "utf-32-le"),
    (rb"\0\0\0[\s#EGNg]", "utf-32-be"),
    (rb"[\s#EGNg]\0", "utf-16-le"),
    (rb"\0[\s#EGNg]", "utf-16-be"),
)


def decode(data: bytes, origin: str) -> tuple[str, bool]:
    """The text, and whether it fitted no Unicode encoding and was read as Windows-1252.

    `origin` names the file in error messages.
    """
    encoding = next((name for mark, name in _ENCODINGS if re.match(mark, data)), "utf-8-sig")
    try:
        return data.decode(encoding), False
    except UnicodeDecodeError as error:
        if encoding != "utf-8-sig":
            raise ValueError(
                f"{origin} is damaged or truncated ({error}). Save it again."
            ) from None
    return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace"), True
