"""A user's text in LaTeX that needs no package, and the room that it takes."""

import re
import unicodedata

_SIGNS = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}"},
    **{"[": "{[}", "]": "{]}", "*": "{*}", "`": "{`}", "–": "--", "—": "---", "’": "'"},
    **{"×": r"$\times$", "±": r"$\pm$", "∞": r"$\infty$", "°": r"$^\circ$", "·": r"$\cdot$"},
    **{"µ": r"$\mu$", "ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "²": "$^2$"},
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa "
_GREEK += "mu nu xi pi rho sigma tau phi chi psi omega"
_SIGNS |= {unicodedata.lookup(f"greek small letter {n}"): f"$\\{n}$" for n in _GREEK.split()}
_SIGNS |= {"λ": r"$\lambda$", "Δ": r"$\Delta$", "Φ": r"$\Phi$"}


def escaped(text: str) -> str:
    """Make a name safe. A letter that plain LaTeX lacks is given by its code point."""
    # Two hyphens would be joined to a dash.
    parts = re.split("(?<=-)(?=-)", unicodedata.normalize("NFC", text))
    return "{}".join("".join(map(_escaped_sign, part)) for part in parts)


def _escaped_sign(sign: str) -> str:
    if sign in _SIGNS or " " <= sign <= "~":
        return _SIGNS.get(sign, sign)
    letter, *marks = list(unicodedata.normalize("NFD", sign))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    if sign.isspace():
        return " "
    return f"(U+{ord(sign):04X})"


def width(text: str) -> float:
    """Bound the width of a text in Computer Modern, in em."""
    return sum(map(_sign_width, text))


def _sign_width(sign: str) -> float:
    if not sign.isascii():
        is_code_point = escaped(sign).startswith("(U+")
        return 4.6 if is_code_point else 0.85
    if sign in " .,:;!'()[]-ijlft":
        return 0.39
    if sign in "MW":
        return 1.03
    if sign not in "mw" and (sign.islower() or sign.isdigit()):
        return 0.56
    return 0.84


def breakable(text: str, room: float) -> str:
    """Escape a text for a column of so many em. Only a word that is wider may be broken."""
    words = re.split(r"\s+", unicodedata.normalize("NFC", text))
    return " ".join(
        escaped(word) if width(word) <= room else r"\allowbreak{}".join(map(escaped, word))
        for word in words
    )
