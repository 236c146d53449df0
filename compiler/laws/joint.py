"""The laws of several activities together: how each is written, and which values it may take."""

from typing import NamedTuple

from sojourn.compiler.expressions.arithmetic import spoken


class JointForm(NamedTuple):
    arguments: tuple[str, ...]
    """The last one is the correlation."""
    example: str


JOINT_LAWS = {
    "downton": JointForm(
        ("rate1", "rate2", "r"), "activity (a, b) ~ downton(rate1 = 0.5, rate2 = 0.3, r = 0.4)"
    ),
    "gaussian": JointForm(("rho",), "correlate a, b by gaussian(rho = 0.5)"),
}


def correlation_fault(name: str, value: float, count: int) -> tuple[str, str] | None:
    """A message and a hint, unless `count` activities can be so correlated."""
    if name == "downton":
        holds, wanted = 0 <= value < 1, "0 or more, and below 1"
    else:
        least = -1 / max(count - 1, 1)
        holds = least <= value <= 1
        wanted = f"from {least:.6g} to 1" + (f" for {count} activities" if count > 2 else "")
    message = f"'{JOINT_LAWS[name].arguments[-1]}' of {name} is {spoken(value)}"
    return None if holds else (message, f"it must be {wanted}")
