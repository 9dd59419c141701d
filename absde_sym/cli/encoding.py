"""Print to a stream whose encoding lacks some characters, such as a Windows pipe in cp1252."""

import codecs
import re
import unicodedata
from typing import TextIO

_HANDLER = "absde_sym.spell"
_PLAIN = {"×": "x", "–": "-", "—": "-", "−": "-", "≤": "<=", "≥": ">=", "≠": "!=", "∞": "inf", "·": "*"}


def _spelled(character: str) -> str:
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if greek:
        name = greek[2].replace("LAMDA", "LAMBDA")
        return name.lower() if greek[1] == "SMALL" else name.capitalize()
    return _PLAIN.get(character) or character.encode("ascii", "backslashreplace").decode()


def _spell(fault: UnicodeError) -> tuple[str, int]:
    if not isinstance(fault, UnicodeEncodeError):
        raise fault
    return "".join(map(_spelled, fault.object[fault.start : fault.end])), fault.end


codecs.register_error(_HANDLER, _spell)


def make_printable(stream: TextIO) -> None:
    """From now on the stream spells θ as theta if it must, and never fails on a character."""
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors=_HANDLER)


def as_printed(text: str, stream: TextIO) -> str:
    encoding = stream.encoding or "utf-8"
    return text.encode(encoding, _HANDLER).decode(encoding)
