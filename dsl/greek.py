"""Greek letters spelled out, for keyboards and consoles that lack them."""

import unicodedata


def _english(letter: str) -> str:
    word = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return word.capitalize() if letter.isupper() else word.lower()


_SPELLING = {
    ord(letter): _english(letter) for letter in "αβγδεζηθικλμνξοπρςστυφχψωΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ"
}


def spelled_out(text: str) -> str:
    """`λ1` becomes `lambda1`."""
    return text.translate(_SPELLING)


LETTERS = {spelled_out(letter): letter for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"}
"""By name, those that do not look like Latin ones."""
