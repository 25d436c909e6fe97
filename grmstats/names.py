"""Users' names as readers see them: on one line, short enough for a picture, and no two alike."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Sequence

RANKS = {
    "d": "Domain",
    "k": "Kingdom",
    "p": "Phylum",
    "c": "Class",
    "o": "Order",
    "f": "Family",
    "g": "Genus",
    "s": "Species",
    "t": "Strain",
}
_LONGEST = 32  # characters of a label
_START = 8  # characters that are kept of a sequence or a checksum, as QIIME 2 shows them
_SHORT_ID = 10  # characters of a name that can stand in brackets after a label
_OPAQUE = re.compile(r"[ACGTUN]{25,}|[acgtun]{25,}|[0-9a-f]{32,}")
_RANKED = re.compile(rf"([{''.join(RANKS)}])__(.*)")
_CONFIDENCE = re.compile(r"\(\d+(\.\d+)?\)$")  # as mothur adds to each rank
_FEWEST_RANKS = 3  # of a lineage that has no prefixes to know it by


def printable(text: str) -> str:
    """Spell out line breaks and terminal codes."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def lineage(text: object) -> dict[str, str]:
    """Return the named ranks of ``k__Bacteria; p__Firmicutes; c__``, or nothing for other text.

    Ranks with no prefix, as in ``Bacteria;Firmicutes;Bacilli``, are ``Rank1``, ``Rank2``, ...
    """
    if not isinstance(text, str):
        return {}
    parts = [_CONFIDENCE.sub("", part.strip()) for part in re.split("[;|]", text.rstrip("; "))]
    if _RANKED.fullmatch(parts[0]):
        found = filter(None, map(_RANKED.fullmatch, parts))
        return {RANKS[match[1]]: match[2] for match in found if match[2]}
    if text.count(";") < _FEWEST_RANKS - 1:
        return {}
    return {f"Rank{number}": part for number, part in enumerate(parts, 1) if part}


def abridged(name: Hashable) -> str:
    """Cut a sequence or a checksum to its start, and a long lineage to its last named rank."""
    text = str(name)
    if _OPAQUE.fullmatch(text):
        return f"{text[:_START]}…"
    if len(text) > _LONGEST and (ranks := lineage(text)):
        return list(ranks.values())[-1]
    return text


def short_name(name: Hashable) -> str:
    """Return one line. The middle of a long name goes, as names often differ at their ends."""
    text = printable(abridged(name))
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 13]}…{text[-12:]}"


def told_apart(texts: Sequence[str], names: Sequence[Hashable]) -> list[str]:
    """To each repeated text, add its variable's name if that is short, or else its number."""
    counts, result = Counter(texts), list(texts)
    for place, (text, name) in enumerate(zip(texts, map(str, names), strict=True)):
        if counts[text] > 1 and text != name:
            is_short = len(name) <= _SHORT_ID and name.isprintable()
            result[place] += f" ({name})" if is_short else f" #{place + 1}"
    return result


def short_names(names: Sequence[Hashable]) -> list[str]:
    return told_apart([short_name(name) for name in names], names)


def abridged_names(names: Sequence[Hashable]) -> list[str]:
    """For tables, which have room for any name but a sequence, a checksum or a lineage."""
    return told_apart([abridged(name) for name in names], names)


def abridged_notes(notes: Sequence[str], names: Sequence[Hashable]) -> list[str]:
    """Put `abridged_names` in a summary's notes, and add one that says so."""
    pairs = [(str(n), text) for n, text in zip(names, abridged_names(names), strict=True)]
    if not (changed := [(repr(name), repr(text)) for name, text in pairs if name != text]):
        return list(notes)
    for name, text in changed:
        notes = [note.replace(name, text) for note in notes]
    return [*notes, "Long names are cut short here, but not in terms. #3 is the third variable."]
