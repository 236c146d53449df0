"""What the built-in measures are called elsewhere. Such a name gets a hint, and is never taken."""

from collections.abc import Collection

from sojourn.dsl.wording import Suggestion, did_you_mean

_OTHER_NAMES = {
    ("mtsf", "the mean time to the first failure"): "mttff mtff mtfsf mttsf mttfsf mttdl mttfd"
    " meantimetofailure meantimetosystemfailure meanlife lifetime",
    ("mdt", "the mean down time"): "mttr mttrs mtrs mrt meandowntime meantimetorepair"
    " meantimetorestore meantimetorecovery repairtime",
    ("mut", "the mean up time"): "meanuptime motbf",
    ("mtbf", "the mean time between failures"): "mtbsf mtbo meantimebetweenfailures",
    ("availability", "the share of time that is up"): "a a0 av ssa uptime steadystateavailability",
    ("unavailability", "the share of time that is down"): "u downtime pfd pfdavg",
    ("failure_frequency", "the failures in unit time"): "rocof pfh failures failurerate"
    " failureintensity",
    ("reliability", "the chance of no failure so far"): "r survival",
    ("unreliability", "the chance of a failure so far"): "failureprobability",
}


def measure_hint(name: str, known: Collection[str], otherwise: str) -> str:
    """By spelling alone, `mttr` would lead to `mttf`. The model's own `MTTR` still comes first."""
    plain = name.lower().replace("_", "").replace(" ", "")
    if not any(name.lower() in (other.lower(), *other.lower().split("_")) for other in known):
        for (measure, meaning), others in _OTHER_NAMES.items():
            if plain in others.split():
                if measure in known:
                    return Suggestion(f"did you mean '{measure}'? That is {meaning}", measure)
                return f"{meaning} is '{measure}', which was not asked for"
    return did_you_mean(name, known, otherwise)
