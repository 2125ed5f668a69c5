"""What is under test: a strategy class or a whole Cerebro, its parameters and its account."""

import dataclasses
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import backtrader as bt

from bs_feed.backtest import Account
from bs_feed.backtest.strategy import check_params, load_callable, load_strategy
from bs_feed.backtest.strategy.loading import script_file
from bs_feed.backtest.strategy.script_filter import SET_UP_IGNORED
from bs_feed.backtest.system import System
from bs_feed.core.errors import InputError, message_of, watched_warnings
from bs_feed.core.validation import check_float, check_int, known_keywords
from bs_feed.harness import defaults
from bs_feed.harness.runs.options import RunOptions, ScriptFile
from bs_feed.harness.runs.param_grid import Variant, expand

if TYPE_CHECKING:
    from bs_feed.backtest.script.capture import Capture

ACCOUNT_OPTIONS = ("cash", "commission", "slippage", "size", "ruin", "maintenance_margin")
FUNCTION_OPTIONS = ("setup", "prepare")

_LONGEST_PARAMETER = 60
_LONGEST_TIMEOUT = 1e6


@dataclass(frozen=True, kw_only=True)
class StrategySpec:
    """A strategy, ready to be sent to workers.

    Attributes:
        argument: The text that gives it on a command line; None if there is none.
        script_arguments: Those of a script; None for a class.
        function_arguments: The text for `setup` and `prepare`: "" if left out, None if none does.
        notes: Warnings that were given while it loaded, and that a report must repeat.
    """

    system: type | System
    name: str
    fingerprint: str
    argument: str | None
    params: tuple[dict[str, Any], ...]
    variants: list[Variant]
    account: Account
    function_arguments: dict[str, str | None]
    default_market: Any = None
    capture: "Capture | None" = None
    script_arguments: list[str] | None = None
    notes: Sequence[str] = ()

    def fixed_parameters(self) -> dict[str, str]:
        """What a reader needs to tell that these are not the values in their own script."""
        declared = getattr(self.system, "params", None)
        values = {**(declared._getpairs() if declared else {}), **self.params[0]}
        swept = self.variants[0].swept if len(self.variants) > 1 else {}
        return {
            name: str(value)
            for name, value in values.items()
            if name not in swept
            and (name in self.params[0] or not name.startswith("_"))
            and isinstance(value, str | int | float | tuple | list | None)
            and len(str(value)) <= _LONGEST_PARAMETER
        }


def load_spec(options: RunOptions) -> StrategySpec:
    given = options.strategy
    variants = expand(options.params, options.grid)
    account = Account(**{name: getattr(options, name) for name in ACCOUNT_OPTIONS})
    capture: Capture | None = None
    own: dict[str, Any] = {}
    if isinstance(given, ScriptFile | bt.Cerebro):
        capture, own = _capture(given, options)
    if capture is None:
        with watched_warnings() as messages:
            loaded = load_strategy(given.file if isinstance(given, ScriptFile) else given)
        check_params(loaded.cls, variants[0][0])
        fields: dict[str, Any] = {"system": loaded.cls, "argument": loaded.spec}
        fields["notes"] = [one for one in messages if one.code == SET_UP_IGNORED]
        fields |= {
            name: getattr(loaded, name) for name in ("name", "fingerprint", "default_market")
        }
    else:
        chosen = variants[0][0]
        if capture.accepted is not None:
            known_keywords(capture.name, chosen, capture.accepted)
        sweep = capture.script.sweep
        swept = {name: values for name, values in sweep.grid.items() if name not in chosen}
        variants = expand(options.params, {**swept, **(options.grid or {})})
        kept = [x for x in variants if {k: x[0][k] for k in sweep.grid} not in sweep.skipped]
        variants = kept or variants
        overrides = not defaults.is_default(options.cash)
        fields = {
            "system": dataclasses.replace(capture.script, overrides_cash=overrides),
            "name": capture.name,
            "fingerprint": capture.fingerprint,
            "argument": given.file if isinstance(given, ScriptFile) else None,
            "script_arguments": list(given.arguments) if isinstance(given, ScriptFile) else [],
        }
    texts = {name: getattr(options, name) for name in FUNCTION_OPTIONS}
    functions = {name: _function(text, own) for name, text in texts.items()}
    return StrategySpec(
        **fields,
        capture=capture,
        params=tuple(values for values, _ in variants),
        variants=[variant for _, variant in variants],
        account=dataclasses.replace(account, **functions),  # type: ignore[arg-type]
        function_arguments={
            name: text if isinstance(text, str) else None if text else ""
            for name, text in texts.items()
        },
    )


def check_timeout(timeout: float | None) -> float | None:
    if timeout is None:
        return None
    hint = "It is in seconds, for one backtest."
    return check_float("timeout", timeout, above=0, most=_LONGEST_TIMEOUT, hint=hint)


def _function(given: Any, own: dict[str, Any]) -> Callable[..., Any] | None:
    return own.get(given) or load_callable(given) if isinstance(given, str) else given


def _capture(given: Any, options: RunOptions) -> "tuple[Capture | None, dict[str, Any]]":
    """The Cerebro, and the functions of the script's own file by the texts that name them."""
    # A run of a class alone need not wait for these to load.
    from bs_feed.backtest.script.capture import capture
    from bs_feed.backtest.script.script_process import Request, run_script

    endless = max(check_int("bars", options.bars, least=2), defaults.BARS)
    if not isinstance(given, ScriptFile):
        return capture(given, endless), {}
    file = script_file(given.file, only_if_it_runs=given.or_class)
    if file is None:
        return None, {}
    names = {}
    for text in (getattr(options, name) for name in FUNCTION_OPTIONS):
        place, _, name = text.rpartition(":") if isinstance(text, str) else ("", "", "")
        if os.path.isfile(place) and Path(file).samefile(place):  # noqa: PTH113
            names[text] = name
    timeout = check_timeout(options.timeout)
    try:
        request = Request(file, given.arguments, list(names.values()), endless, timeout)
        captured, functions = run_script(request)
    except InputError as error:
        if given.or_class and message_of(error).code == "no_run":
            return None, {}
        raise
    return captured, {text: functions[name] for text, name in names.items() if name in functions}
