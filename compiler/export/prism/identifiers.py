"""Names and comments that PRISM and Storm both read."""

import re
import unicodedata
from collections.abc import Iterable

from sojourn.dsl.editing.construction import description, unused
from sojourn.dsl.greek import spelled_out

_KEYWORDS = frozenset(
    """A C E F G I P R S T U W X Pmax Pmin Rmax Rmin LRA bool ceil clock const csg ctmc ctmdp
    deadlock double dtmc endinit endinvariant endmodule endobservables endplayer endrewards
    endsystem false filter floor formula func global init int invariant label log lts ma max mdp min
    mod module nondeterministic observable observables of player pomdp popta pow prob
    probabilistic pta rate rewards round smg stochastic system true""".split()
)


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text)
    return spelled_out("".join(c for c in letters if not unicodedata.combining(c)))


def comment(text: str) -> str:
    line = _plain(description(text) or "").encode("ascii", "backslashreplace").decode()
    return f"// {line}".rstrip()


def _legal(name: str) -> str:
    """`λ[2]` as `lambda_2`."""
    text = "".join(c if c.isascii() else f"u{ord(c):04x}" for c in _plain(name))
    return re.sub(r"\W", "_", text.replace("]", "").replace("-", "m"))


class Namespace:
    def __init__(self, names: Iterable[str] = ()) -> None:
        """Those of `names` that are legal stay as they are, whatever is asked for before them."""
        self._given = {n: n for n in names if n == _legal(n) and n not in _KEYWORDS}
        self._taken = {*self._given, *_KEYWORDS}

    def __getitem__(self, name: str) -> str:
        if name not in self._given:
            self._given[name] = self.fresh(name)
        return self._given[name]

    def fresh(self, wanted: str) -> str:
        name = unused(_legal(wanted), self._taken)
        self._taken.add(name)
        return name
