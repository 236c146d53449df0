"""Why no formula is given."""

from sojourn.dsl.diagnostics import SolveError


class NoFormula(SolveError):
    """A measure has no closed form that Sojourn can derive. `reason` says why."""

    kind = "formula"
    hint = "'sojourn solve' gives the number"

    def __init__(self, reason: str, hint: str = "", measure: str = "") -> None:
        super().__init__(reason, hint)
        self._heading = f"no formula for {measure}: " if measure else "no formula: "


def too_large(reason: str) -> NoFormula:
    hint = "leave fewer parameters symbolic with --keep, raise --max-terms, or use 'sojourn solve'"
    return NoFormula(reason, hint)


def disagreement() -> NoFormula:
    return NoFormula(
        "what was derived disagrees with the numeric solver, so it is withheld",
        "please report it with the model; 'sojourn solve' gives the number",
    )
