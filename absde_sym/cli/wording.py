"""Put the library's messages in the command's words: "raise max_memory" becomes "raise --max-memory".

The library speaks of Python arguments, and knows nothing of the command. An argument is recognised as
`name=value`, as the subject of "must" or "needs", by a name that is no English word, or in a sentence of
advice, which starts with a verb such as "Raise". Advice that needs an option which the running command
lacks is left out.
"""

import re
from collections.abc import Collection

_CODE_NAMES = ("max_memory", "keep_dense", "tol", "dx")
_ENGLISH_NAMES = ("steps", "region", "effort", "timeout", "nodes")
# Alone, these are more likely to be verbs, or a parameter of the user's.
_AMBIGUOUS_NAMES = ("theta", "keep", "force")
_VERBS = (
    "add|allow|ask|change|choose|correct|decrease|give|go|increase|loosen|lower|narrow|pass|raise|reduce|"
    "refine|rescale|set|shorten|shrink|solve|take|tighten|try|use|widen"
)
# What the library says in words, spelled as the argument that does it.
_PHRASES = {
    r"([Ss])olve to a tolerance": r"\1olve with tol (and no --steps)",
    r"\bThe region (?=[\[(])": "--region ",
    r"MonteCarlo \(--seed\)": "--seed",
    # A message may give the option beside the argument, and a call around it.
    r" \(--[a-z-]+\)": "",
    r"\b\w+\(\.\.\., (\w+=(?:\([^()]*\)|[^()]*))\)": r"\1",
}

_ANY_NAME = "|".join(_CODE_NAMES + _ENGLISH_NAMES + _AMBIGUOUS_NAMES)
_VALUE = r"""\([^()]*\)|\[[^\[\]]*\]|"[^"]*"|'[^']*'|\.\.\.|[-+\w.]*\w"""
# A name stands alone, so that it is not part of a path, an expression or an option.
_START, _END = r"(?<![^\s])", r"(?=[,.;]?(?:\s|$))(?! =)"
_KEYWORD = rf"{_START}(?P<keyword>{_ANY_NAME})=(?P<value>{_VALUE})"
_IN_STATEMENT = re.compile(
    rf"{_KEYWORD}|(?P<name>^(?:{_ANY_NAME})(?= must | needs )|{_START}(?:{'|'.join(_CODE_NAMES)}){_END})"
)
_IN_ADVICE = re.compile(
    rf"{_KEYWORD}|{_START}(?:the )?(?P<name>{'|'.join(_CODE_NAMES + _ENGLISH_NAMES)}){_END}(?! limit)"
)
_VERB = re.compile(rf"(?:{_VERBS})\b", re.IGNORECASE)
_BETWEEN_SENTENCES = re.compile(r"((?<=[.:;])\s+|\n)")
_BETWEEN_CHOICES = re.compile(r"(,? or |, )(?![^(\[]*[)\]])")


def _argument(match: re.Match[str]) -> str:
    return match["keyword"] or match["name"]


def _flag(argument: str) -> str:
    return "--" + argument.replace("_", "-")


def _as_option(match: re.Match[str]) -> str:
    flag, value = _flag(_argument(match)), match["value"]
    if value in (None, "True", "..."):
        return flag
    return f"{flag} " + re.sub(r"""[\s()\[\]"']""", "", value)


def _choices(advice: str) -> list[str]:
    """The alternatives of a sentence, each with its verb: "Reduce a or b" has "Reduce a" and "reduce b"."""
    first, *rest = _BETWEEN_CHOICES.split(advice)
    choices = [first]
    for joint, piece in zip(rest[::2], rest[1::2]):
        if _VERB.match(piece):
            choices.append(piece)
        elif _IN_ADVICE.search(piece):
            choices.append(f"{choices[-1].split()[0].lower()} {piece}")
        else:
            choices[-1] += joint + piece
    return choices


def _followable(advice: str, options: Collection[str]) -> str:
    """The advice without the alternatives that need other options than these."""
    body = advice.rstrip(".;:")
    choices = _choices(body)
    kept = [each for each in choices if all(_argument(m) in options for m in _IN_ADVICE.finditer(each))]
    if kept == choices:
        return advice
    if not kept:
        return "This command has no option for that; see absde solve --help" + advice.removeprefix(body)
    text = ", or ".join(filter(None, [", ".join(kept[:-1]), kept[-1]]))
    return (text[0].upper() if advice[0].isupper() else text[0]) + text[1:] + advice.removeprefix(body)


def in_command_words(message: str, options: Collection[str]) -> str:
    """`message` for a command that has `options`, which are given by their Python names."""
    for phrase, spelling in _PHRASES.items():
        message = re.sub(phrase, spelling, message)

    def if_available(match: re.Match[str]) -> str:
        return _as_option(match) if _argument(match) in options else match[0]

    return "".join(
        _IN_ADVICE.sub(_as_option, _followable(sentence, options))
        if _VERB.match(sentence)
        else _IN_STATEMENT.sub(if_available, sentence)
        for sentence in _BETWEEN_SENTENCES.split(message)
    )
