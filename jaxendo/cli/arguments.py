"""What the command line accepts, and its help. The model functions judge the values."""

import argparse
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from jaxendo import __version__
from jaxendo.errors import JaxendoError, suggestion

FUNCTIONS = {
    "ols": "y ~ x1 + x2",
    "iv": "y ~ exogenous | endogenous | instruments",
    "latent_iv": "y ~ P + x | P",
    "copula": "y ~ x + P | continuous(P)",
    "higher_moments": "y ~ x + P | P | IIV(iiv=gp, g=x2, x)",
    "het_errors": "y ~ x + P | P | IIV(x)",
    "panel": "y ~ x + P | endo(P)",
    "multilevel": "y ~ x + P + (1 | school) | endo(P)",
}
FORMATS = ("text", "markdown", "latex", "html", "csv", "json")

_EXAMPLES = """\
examples:
  jaxendo demo
  jaxendo fit iv 'Q ~ D | P | F + A' example:kmenta
  jaxendo fit iv 'lwage ~ exper | educ | nearc4' wages.csv --cov HC1 --format latex
  jaxendo fit latent_iv 'lwage ~ educ + exper | educ' wages.xlsx --groups 2-5 --plot fit.png
  jaxendo fit copula 'sales ~ price | continuous(price)' sales.dta --method 2scope
  jaxendo fit panel 'lwage ~ wks + union' example:wages --group id --method fe --bootstrap 999

A formula is Python code: never run one from a stranger."""


class UsageError(JaxendoError):
    """The command itself is wrong, whatever the data."""


def _whole_numbers(text: str) -> int | list[int]:
    """'3', '2,4' or '2-5'."""
    if not re.fullmatch(r"\d{1,7}(-\d{1,7})?(,\d{1,7}(-\d{1,7})?)*", text.replace(" ", "")):
        raise argparse.ArgumentTypeError(
            f"expected a number, a list such as 2,4 or a range such as 2-5; got {text!r}"
        )
    ends = [[int(end) for end in piece.split("-")] for piece in text.replace(" ", "").split(",")]
    numbers = [number for pair in ends for number in range(min(pair), max(pair) + 1)]
    return numbers[0] if len(numbers) == 1 else numbers


def _name_or_number(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _option(metavar: str, help: str, **settings: Any) -> dict[str, Any]:
    return {"metavar": metavar, "help": help, **settings}


MODEL_OPTIONS = {
    "method": _option("NAME", "the estimator of iv, copula, panel or Lewbel's methods, such as liml, 2scope or fe"),
    "cov": _option("KIND", "the covariance, such as classical or HC1"),
    "weights": _option("COLUMN", "precision weights"),
    "cluster": _option("COLUMN", "clusters, for the errors and the bootstrap; twice for two ways", action="append"),
    "absorb": _option("COLUMN", "fixed effects to sweep out; may be repeated", action="append"),
    "group": _option("COLUMN", "panel: the groups"),
    "groups": _option("N", "latent_iv: the number of groups, or a range such as 2-5", type=_whole_numbers),
    "criterion": _option("NAME", "latent_iv: what chooses the number of groups, such as icl or bic"),
    "first_stage": _option("TERMS", "latent_iv: the first stage's regressors"),
    "starts": _option("N", "latent_iv: the number of starting points", type=int),
    "reference": _option("NAME", "sps: the estimator to combine with least squares"),
    "cdf": _option("KIND", "copula: ecdf, rescaled, adjusted or kernel"),
    "ties": _option("KIND", "copula: the rank of tied values, max or average"),
    "discrete": _option("KIND", "copula: the score of a discrete regressor, expected or draw"),
    "n_boot": _option("N", "copula, jive and sps: the replicates behind their standard errors", type=int),
    "seed": _option("N", "the seed of everything random (default 0)", type=int),
}
FILE_OPTIONS = {
    "sep": _option("MARK", "the character between cells, or tab, or space"),
    "decimal": _option("MARK", "the decimal mark"),
    "thousands": _option("MARK", "the thousands mark"),
    "encoding": _option("NAME", "such as cp1251"),
    "header": _option("LINE", "the line of the column names; 0 for none", type=int),
    "skip": _option("LINES", "lines to leave out, such as 2,10-12", type=_whole_numbers),
    "sheet": _option("SHEET", "the sheet of a workbook, by name or counted from 1", type=_name_or_number),
    "missing": _option("MARK", "a further mark for a missing value; may be repeated", action="append"),
}
_OUTPUT_OPTIONS = {
    "bootstrap": _option("N", "take errors and intervals from N bootstrap replicates", type=int),
    "format": _option("FORMAT", f"{', '.join(FORMATS)} (default text)", choices=FORMATS, default="text"),
    "plot": _option("FILE", "save a plot, as .png, .pdf or .svg"),
    "plot_kind": _option("KIND", "which plot, such as residuals, qq, coefficients or bootstrap"),
}
_OPTIONS = (*MODEL_OPTIONS, *FILE_OPTIONS, *_OUTPUT_OPTIONS)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        stop = "" if message.endswith("?") else "."
        raise UsageError(f"{message}{stop} See `{self.prog} --help`.")


def flag(option: str) -> str:
    """An option as it is typed."""
    return "--" + option.replace("_", "-")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """The arguments; an option that was not given is None."""
    words = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    arguments, extra = _parser().parse_known_args([_hyphenated(word) for word in words])
    if unknown := [word.partition("=")[0] for word in extra if word.startswith("--")]:
        hint = suggestion(unknown[0], map(flag, _OPTIONS), "options") if arguments.command == "fit" else ""
        raise UsageError(f"{arguments.command} has no option {unknown[0]}. {hint}")
    if extra:
        raise UsageError(
            f"Too many arguments: {' '.join(extra)}. Put a formula, or a name with a space, in quotes."
        )
    return arguments


def _hyphenated(word: str) -> str:
    """An option may be spelt as in Python: `--first_stage=age` is `--first-stage=age`."""
    name, equals, value = word.partition("=")
    return flag(name[2:]) + equals + value if name.startswith("--") and name[2:] in _OPTIONS else word


def _function(text: str) -> str:
    name = text.replace("-", "_").lower()
    if name not in FUNCTIONS:
        hint = suggestion(name, FUNCTIONS, "functions").rstrip(".")
        raise argparse.ArgumentTypeError(f"{text!r} is not a model function. {hint}")
    return name


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="jaxendo", description="Correct regressions for endogeneity.", epilog=_EXAMPLES)
    parser.add_argument("--version", action="version", version=f"jaxendo {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    shown = "estimate the return to schooling without an instrument, and bootstrap it"
    commands.add_parser("demo", help=shown, description=f"{shown.capitalize()}.")
    formulas = "\n".join(f"  {name:16}{formula}" for name, formula in FUNCTIONS.items())
    fit = commands.add_parser(
        "fit",
        help="fit a model to a file; `jaxendo fit --help` lists the models and options",
        usage="jaxendo fit FUNCTION FORMULA FILE [options]",
        description=f"Fit a model to a file.\n\nfunctions, each with a formula:\n{formulas}",
        epilog=_EXAMPLES,
    )
    fit.add_argument("function", metavar="FUNCTION", type=_function, help="one of those above")
    fit.add_argument("formula", metavar="FORMULA", help="in single quotes")
    fit.add_argument(
        "file", metavar="FILE", help="text, xlsx, Stata, SPSS or Parquet; or example:card and the like"
    )
    sections = {"model": MODEL_OPTIONS, "output": _OUTPUT_OPTIONS, "file (worked out unless given)": FILE_OPTIONS}
    for title, options in sections.items():
        section = fit.add_argument_group(title)
        for option, settings in options.items():
            section.add_argument(flag(option), **settings)
    return parser
