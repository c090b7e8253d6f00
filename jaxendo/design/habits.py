"""What users of Stata, fixest, linearmodels and pandas type out of habit, and how it is written here.

A hint gives the same model in this library's spelling, or gives none.
"""

import re
from collections.abc import Collection, Iterable

from jaxendo.design import translation
from jaxendo.design.spelling import QUOTED
from jaxendo.design.translation import NEEDS_TIME
from jaxendo.errors import JaxendoError, suggestion

_FUNCTIONS = {
    **dict.fromkeys(("ln", "math.log"), "log({})"),
    **dict.fromkeys(("ceil", "math.ceil"), "ceiling({})"),
    **dict.fromkeys(("cond", "where", "iif", "fifelse"), "ifelse({})"),
    **dict.fromkeys(("missing", "mi", "isna", "isnull", "isnan"), "is.na({})"),
    **dict.fromkeys(("pd.Categorical", "categorical", "category", "as_factor"), "factor({})"),
    **dict.fromkeys(("pd.Timestamp", "pd.to_datetime", "ymd"), "as.Date({})"),
    **dict.fromkeys(("arcsinh", "ihs"), "asinh({})"),
    **{name: f"I({{}}.dt.{name})" for name in ("year", "quarter", "month", "day")},
    "int": "trunc({})",
    "std": "sd({})",
    "pd.cut": "cut({})",
}
_PAIRED = {"mod": "I({} %% {})", "pow": "I({}^{})", "inlist": "I({} %in% c({}))"}
_DERIVED = {
    r"(?:log|ln|l)[_.]?(.+)|(.+?)[_.]?(?:log|ln)": "its logarithm, write log({})",
    r"(?:sq|sqr)[_.]?(.+)|(.+?)[_.]?(?:sq|sqr|squared|2)": "its square, write I({}^2)",
    r"(?:lag|lagged|l)1?[_.](.+)|(.+?)[_.]?lag1?|lag(.+)": "its lag, write lag({}) and give time=",
    r"(?:d|diff|delta)[_.](.+)|(.+?)[_.]diff": "its change, write diff({}) and give time=",
}
_COVARIANCES = {
    **dict.fromkeys(("robust", "hetero", "heteroskedastic", "white", "hc", "sandwich", "true"), "HC1"),
    **dict.fromkeys(
        ("iid", "unadjusted", "nonrobust", "homoskedastic", "ols", "conventional", "const"), "classical"
    ),
    **dict.fromkeys(("nw", "newey", "newey_west", "newey-west", "kernel"), "HAC"),
    **dict.fromkeys(("dk", "driscoll-kraay", "scc"), "driscoll_kraay"),
}
_OPTIONS = {
    **dict.fromkeys(
        ("cov", "vcov", "vce", "robust", "cov_type", "se", "se_type"),
        ("cov", "For robust errors write cov='HC1', and for clustered ones give cluster= the column of clusters."),
    ),
    **dict.fromkeys(("fe", "fixef", "fixed_effects", "effects"), ("absorb", "For fixed effects, give absorb=.")),
    **dict.fromkeys(("subset", "where", "query"), ("data", "Select the rows first, and pass those as the data.")),
    **dict.fromkeys(("index", "panel_id", "id", "i"), ("time", "Give group= the units, and time= the periods.")),
    **dict.fromkeys(("fweight", "fweights", "freq_weights"), ("data", "Repeat each row as often as it counts.")),
    **dict.fromkeys(
        ("offset", "exposure"), ("formula", "Write it in the formula, as in 'y ~ x + offset(log(size))'.")
    ),
}


def other_outline(sides: list[list[str]]) -> str:
    """A hint for a formula without exactly one '~', given each of its sides split at the bars."""
    if len(sides) == 3 and len(sides[1]) in (2, 3) and len(sides[2]) == 1:
        (outcome, *_), (controls, *effects, endogenous), (instruments,) = sides
        absorb = f" and {_absorb(effects[0])}" if effects else ""
        return (
            f" For fixest's model, use je.iv with '{outcome} ~ {controls} | {endogenous} | {instruments}'{absorb}."
        )
    command = (
        r"(?:(?:reg|regress|ivreg2?|ivregress 2sls)\s+)?([\w.]+)((?:\s+[\w.#]+)*)\s*(?:\(([\w. #]+)=([\w. #]+)\))?"
    )
    if len(sides) == len(sides[0]) == 1 and (
        found := re.fullmatch(command + r"((?:\s*[\w.#]+)?(?:\s+[\w.#]+)*)", sides[0][0][:300])
    ):
        lists = [f"{found[2]} {found[5]}", *filter(None, found.group(3, 4))]
        if len(sides[0][0]) <= 300 and "".join(lists).strip():
            parts = " | ".join(" + ".join(map(translation.term, names.split())) or "1" for names in lists)
            return f" For Stata's list, write '{found[1]} ~ {parts}'{', with je.iv' * bool(found[3])}."
    return ""


def spare_part(outcome: str, parts: list[str]) -> str:
    """A hint for a bar in a formula that takes none."""
    if len(parts) != 2:
        return " For instruments, use je.iv."
    return (
        f" If {parts[1]} are fixed effects, as in fixest, write '{outcome} ~ {parts[0]}' and give "
        f"{_absorb(parts[1])}. If they are instruments, use je.iv."
    )


def check_operators(text: str) -> None:
    """For terms that cannot be read, raise a better error if they hold a habit such as `a#b` or `L(1/2).x`."""
    bare = re.sub(QUOTED, "", text)
    if several := re.search(r"(?<![\w.])([LFlf])\((\d+)(?:/(\d+))?\)\.([\w.]+)", bare):
        first, last = int(several[2][:3]), int((several[3] or several[2])[:3])
        terms = " + ".join(
            f"{translation.SHIFTS[several[1].lower()]}({several[4]}, {k})" for k in range(first, last + 1)
        )
        raise JaxendoError(f"{several.group()} is Stata's spelling. Write {terms}. {NEEDS_TIME}")
    if "#" in bare and (crossed := re.search(r"(?<![\w.])[\w.]+(?:\s*##?\s*[\w.]+)+(?![\w.(])", bare)):
        spelt = translation.interaction(crossed.group())
        raise JaxendoError(f"{crossed.group()} is Stata's spelling. Write {translation.with_needs(spelt)}")
    if bar := re.search(r"(?:^|\+)\s*\(\s*[01]\b[^()|]*\|+([^()|]*)\)", bare):
        raise JaxendoError(
            f"{bar.group().lstrip('+ ')} is a random effect. For those, use je.multilevel; for fixed effects, give "
            f"{_absorb(bar[1])}."
        )
    if "(" not in (head := re.split(r"\sif\s", bare)[0]) and head != bare:
        raise JaxendoError("A formula has no 'if'. Select the rows first, and pass those as the data.")
    if iv := re.search(r"(?:^|\+|\w\w\s)\s*\(([\w. +]+)[=~]([\w. +]+)\)", bare):
        endogenous, instruments = (" + ".join(re.findall(r"[\w.]+", side)) for side in iv.groups())
        raise JaxendoError(
            f"For instruments, use je.iv and write [{endogenous} ~ {instruments}] in square brackets. For a "
            "comparison, write I(a == b)."
        )
    if "#" in bare or re.search(r"(?<![\w.])[ic]\.\(", bare):
        raise JaxendoError(
            f"{text!r} has Stata's operators. Write factor(g) for i.g, x for c.x, a:b for a#b, and a * b for a##b."
        )


def is_operator(name: str) -> bool:
    """Whether a called name is Stata's prefix before a function, as in `L.log(x)`, and not a column's method."""
    functions = ("log", "ln", "sqrt", "exp", "I", "factor")
    return bool(translation.PREFIX.match(name)) and name.rpartition(".")[2] in functions


def check_filling(owner: str, name: str) -> None:
    """Refuse pandas' ways to fill a gap from other rows, since a method sees only the rows that have a value."""
    if name in ("ffill", "bfill", "interpolate"):
        raise JaxendoError(
            f"{owner}.{name}() depends on the order of the rows. Compute it as a column of the data."
        )


def check_shifting(owner: str, name: str) -> None:
    """For a term that lacks values, raise a better error if this method reaches for other rows."""
    x = "x" if owner == "np" or ".groupby" in owner else owner
    instead = {
        "shift": f"lag({x}, k) for the value k periods before, or lead({x}, k)",
        "diff": f"diff({x})",
        "pct_change": f"I(diff({x}) / lag({x}))",
        "rolling": f"it with lags, as in I(({x} + lag({x})) / 2)",
    }
    if name in instead:
        raise JaxendoError(
            f"{owner}.{name}() follows the order of the rows, across gaps and groups, and leaves some without a "
            f"value. Write {instead[name]}. {NEEDS_TIME} Or compute it as a column of the data."
        )


def unknown_function(name: str, arguments: str, known: Iterable[str]) -> str:
    """What to say of `name(arguments)`."""
    first, _, rest = arguments.partition(", ")
    typed = f"{name}({arguments})"
    if is_operator(name):
        return f"For Stata's {typed}, write {translation.with_needs(translation.operand(typed, 'c'))}"
    if name == "i":
        return f"{typed} is fixest's spelling. Write {translation.indicators(arguments.split(', '))}."
    if name.lower() in ("l", "f", "d", "shift"):
        return f"For {typed}, write {translation.SHIFTS.get(name.lower(), 'lag')}({arguments}). {NEEDS_TIME}"
    if name in _FUNCTIONS or (name in _PAIRED and rest):
        instead = _FUNCTIONS[name].format(arguments) if name in _FUNCTIONS else _PAIRED[name].format(first, rest)
        return f"For {typed}, write {instead}."
    start = f"{name}() is not a function that a formula can use here."
    if name in ("sw", "sw0", "csw", "csw0", "mvsw", "cbind"):
        return f"{start} Fit each model on its own, and set them side by side with je.compare."
    if name in ("absorb", "fe", "cluster"):
        return f"{start} Give it as an option: {'cluster' if name == 'cluster' else 'absorb'}={first!r}."
    # A name that is merely close is another function, as logit is beside log.
    if slips := [other for other in sorted(known) if _letters(other) == _letters(name) and len(name) > 2]:
        return f"{start} Did you mean {slips[0]!r}?"
    return f"{start} Compute it as a column of the data, or use NumPy's as np.name()."


def unknown_column(name: str, known: Collection[str]) -> str:
    """What to say after a name that is not a column."""
    if not known:
        return "The data has no columns."
    folded = {other.casefold(): other for other in known}
    if name.casefold() in folded:
        return f"Did you mean {folded[name.casefold()]!r}?"
    # A formula cuts a name such as `net-price` in two, and nobody sees the spaces around ' price'.
    if whole := [other for other in known if name in re.split(r"[^\w.]+", other)]:
        return f"Did you mean {whole[0]!r}? In a formula, write it in backticks."
    if translation.PREFIX.match(name):
        return f"For Stata's {name} in a formula, write {translation.with_needs(translation.operand(name, 'c'))}"
    if len(several := re.findall(r"[^~+,\s]+", name)) > 1 and set(several) <= set(known):
        return f"For several columns, give a list: {several}."
    if name in ("EntityEffects", "TimeEffects", "FixedEffects"):
        return "For fixed effects, give absorb= the column of units or periods, or use je.panel."
    if name.casefold() in ("_cons", "const", "constant", "intercept"):
        return "A formula has an intercept unless it says - 1, so leave this term out."
    derived = {
        advice.format(source): source
        for pattern, advice in _DERIVED.items()
        if (match := re.fullmatch(pattern, name, re.IGNORECASE))
        and (source := folded.get(match[match.lastindex or 0].casefold()))
    }
    if derived:
        return f"The data has {next(iter(derived.values()))!r}. For {'; for '.join(derived)}."
    return suggestion(name, known, "columns")


def unknown_choice(option: str, value: object, allowed: Collection[str]) -> str | None:
    """What to say of another program's word for a covariance."""
    word = str(value).casefold()
    if option != "cov":
        return None
    if word.startswith(("cl", "~", "twoway", "{'crv")) and not word.startswith("cla"):
        return "For clustered errors, leave cov out and give cluster= the column of clusters."
    if word.startswith("boot"):
        return "For bootstrap errors, call bootstrap() on the fit."
    if (ours := _COVARIANCES.get(word)) in allowed:
        return f"Write cov={ours!r}" + (", the robust errors of Stata's regress." if ours == "HC1" else ".")
    return None


def unknown_option(option: str, known: Collection[str]) -> str:
    """What to say of another program's name for an option."""
    ours, advice = _OPTIONS.get(option, ("", ""))
    if ours == "cov" and "cov" not in known and "cluster" in known:
        return "For robust errors, give cluster= the column of groups or clusters."
    return advice if ours in known else suggestion(option, known, "options")


def not_a_power(base: str, power: str) -> str:
    """What to say of `a^b` outside I(), where b is no whole number."""
    if power[:1].isalpha():
        return (
            f"In a formula, {base}^{power} has no meaning. For a dummy for each pair, write "
            f"interaction({base}, {power}) or give absorb='{base}:{power}'. For a power, write I({base}^{power})."
        )
    return f"After {base}, '^' crosses terms and takes a whole number. Put arithmetic inside I(), as in I(x^0.5)."


def _letters(name: str) -> list[str]:
    """The same for two names that differ in case, in the order of their letters, or in a doubled one."""
    return sorted(re.sub(r"(.)\1", r"\1", name.casefold().replace("_", ".")))


def _absorb(effects: str) -> str:
    names = [name.strip().replace("^", ":") for name in effects.split("+")]
    return f"absorb={names if names[1:] else names[0]!r}"
