"""What a header's words suggest. A name alone never makes a row the header, or a column safe to leave out."""

import re
from collections.abc import Iterable

_LONG_UNITS = "seconds|minutes|hours|hrs|days|weeks|months|years|cycles|km|miles"
_UNITS = f"{_LONG_UNITS}|s|secs?|ms|mins?|h|hr|hour|d|day|yrs?|year"
_IN_UNITS = f"(( in)? ({_UNITS}))?"
_NUMBER_OF = "(n|no|num|number|count)( of)?"
_SO_MANY = f"(({_NUMBER_OF}|qty|quantity|total) )?(units )?"
_SUSPENDED = "(is |right )?censored|suspended|suspensions?|survivors"
_TIME = (
    "((failure|fail|survival|event|observed|operating|running|run|test|breakdown|life|state end) ?)?times?"
    "|times? ?to ?(failure|event|breakdown|f or s|f s)|time failed|event at"
    "|t|x|xi|ttf|life|lifetimes?|age|duration|mileage|distance|futime"
)
_ROLES = {
    "time": f"({_TIME}){_IN_UNITS}|({_LONG_UNITS})( to failure)?",
    "status": (
        "status|state|events?|delta|fail|failed|failures?|observed|dead|died|death|outcome|result|fustat"
        "|(state )?f( or)? s|(event|failure) (indicator|status|observed)|is (failed|failure|event)|e"
    ),
    "censored": _SUSPENDED,
    "either": "cens|censor|censoring|cnsr|(censor|censoring) (indicator|status|code)",
    "removed": (
        "((n|no|num|number|units|groups)( of)? )?(removed|removals?|withdrawn|withdrawals?)|r|ri|r i|scheme"
    ),
    "count": (
        "counts?|n|freq|frequency|qty|quantity|weights?|number in (state|group|subset)"
        "|(no|num|number)( of)? (units|items|parts|specimens)"
    ),
    "group_size": "group ?size",
    "failures": f"{_NUMBER_OF} (events?|fail(ures?|ed)?|deaths?)",
    "survivors": f"{_NUMBER_OF} (censor|{_SUSPENDED})",
    "suspension": (
        f"({_SUSPENDED}|suspend) (times?|data|ages?|{_LONG_UNITS}){_IN_UNITS}|times? ({_SUSPENDED})"
    ),
    "at_risk": f"({_NUMBER_OF} )?at risk|{_NUMBER_OF} risk",
    "left_censored": "(is )?left ?cens(ored)?",
    "entering": f"{_SO_MANY}(entering( (the )?interval)?|enter)",
    "tested": f"{_SO_MANY}(tested|inspected|examined)",
    "shipped": f"{_SO_MANY}(shipped|sold|in service)|shipments?|sales|ship (qty|quantity)",
}
_PATTERNS = {role: re.compile(pattern) for role, pattern in _ROLES.items()}

# These name a role in one file and a covariate in the next.
_OFTEN_COVARIATES = re.compile(rf"(age|x|distance|weights?){_IN_UNITS}")
_LABELS = re.compile(
    r"id|index|row|serial|unit|item|specimen|sample|subject|patient|obs|rank|order|name|date"
    r"|sex|gender|male|female|race|smok\w+|score|stage|grade|ecog|karno|resid|inst"
    r"|group|grp|arm|treat\w*|trt|rx|drug|therapy|block|batch|lot|subset|set|strat\w+|rep|replicate"
    r"|site|cent(er|re)|clinic|region|plant|lab|line|shift|machine|rig|station|position|operator|supplier"
    r"|vendor|manufacturer|brand|model|design|material|version|size|level|factor|year|x\d*|z\d*"
)
_MEASURES = re.compile(
    r"age|weight|wt|height|bmi|dose|temp\w*|volt\w*|kv|current|stress|load|pressure|humidity|rh|speed|rpm"
    r"|length|diameter|thickness|cost"
)
_SUFFIXES = re.compile(r"type|code|label|class|category|\d+|[a-m]|[iv]+")
_NUMBERED = ("no", "nr", "num", "number")
# In "number in group" and "age at entry", the last word does not say what the column holds.
_PREPOSITIONS = {"in", "of", "per", "at", "on", "by", "for", "from", "to", "since", "before", "after", "with"}
_HINTS = {
    "time": rf"time|life|durat|surv|follow|elapsed|tenure|mileage|cycles|\b({_LONG_UNITS}|ttf|tte|t ?\d)\b",
    "status": r"stat(us|e)|cens|fail|event|dea(d|th)|died|alive|susp|surviv|outcome|mode\b|cause|reason|brok",
    "count": (
        r"count(?!r|y)|^freq|qty|quantit|\b(units|items|parts|pieces|pcs|multiplicity)\b"
        r"|^(n|no|nr|num|number) (of|in|per|on|at) (?!cycles)|\b(sample|lot|batch) size"
    ),
    "removed": r"remov|withdr|lost",
    "entry": r"entr(y|ance)|enter|start|begin|\b(left|lower|from|t ?0|tl|last inspected|delay\w*)\b",
    "end": r"stop|\b(right|upper|end|to|time ?2)\b",
    "truncation": r"trunc|\btrun",
}
_END = f"( (time|end|bound|limit))?{_IN_UNITS}"
_BOUNDS = {
    "lower": f"(lower|left|lo|low|l|xl|from){_END}",
    "upper": f"(upper|right|hi|high|u|r|xr|to){_END}",
    "start": f"(interval )?start{_END}",
    "end": f"(interval )?end{_END}",
    "last inspected": "last inspect(ed|ion)( time)?",
    "entry": f"(entry( (time|age))?|(time|age) (at|of) entry){_IN_UNITS}",
}
_SURELY_AN_INTERVAL = re.compile(
    "start|start time|entry|entry time|left|right|lower|upper|time ?2|last inspected"
)


def bare(header: str) -> str:
    """A header without its case, its punctuation, and a unit or legend in brackets."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", header[:200])
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"\([^()]*\)|\[[^\[\]]*\]", " ", spaced.lower())))


def role_of(header: str) -> str | None:
    """The role that this whole header usually names."""
    words = bare(header)
    return next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(words)), None)


def bound_of(header: str) -> str | None:
    """The end of an interval, or the entry, that this whole header names."""
    return next((kind for kind, pattern in _BOUNDS.items() if re.fullmatch(pattern, bare(header))), None)


def names_both_ends(headers: Iterable[str]) -> bool:
    kinds = set(map(bound_of, headers))
    return {"lower", "upper"} <= kinds or {"start", "end"} <= kinds


def hints_at(kind: str, header: str) -> bool:
    """Whether a part of the header suggests a time, status, count, removed, entry, end or truncation."""
    return bool(re.search(_HINTS[kind], bare(header)))


def is_often_a_covariate(header: str) -> bool:
    return bool(_OFTEN_COVARIATES.fullmatch(bare(header)))


def is_plain_covariate(header: str) -> bool:
    """Whether the whole header names an identifier or a covariate. One word among others does not."""
    words = re.sub(rf" in ({_UNITS}|[ck]|kv|v|deg\w*( [cf])?)$", "", bare(header)).split()
    bearing = ("time", "status", "removed", "truncation")
    if not words or _PREPOSITIONS.intersection(words) or any(hints_at(kind, header) for kind in bearing):
        return False
    while len(words) > 1 and _SUFFIXES.fullmatch(words[-1]):
        words.pop()
    # English puts last the word that says what a thing is. A measure may be followed by its place or unit.
    is_numbered = len(words) > 1 and words[-1] in _NUMBERED
    is_measure = any(map(_MEASURES.fullmatch, words))
    return is_numbered or (words[0] not in _NUMBERED and bool(is_measure or _LABELS.fullmatch(words[-1])))


def names_an_interval(header: str) -> bool:
    return bool(_SURELY_AN_INTERVAL.fullmatch(bare(header)))


def is_unit(cell: str) -> bool:
    """Whether a cell could stand in a line of units, or of R's column types, under the header."""
    return bool(re.fullmatch(rf"[-–]?|[(\[<]\D*[)\]>]|{_UNITS}|(°|deg ?)[cf]|°?k", cell.lower()))
