"""Decide between day-month-year, month-day-year and year-month-day from a whole file."""

import re

import numpy as np

from monitor.clock.times import DAY_US, DateOrder
from monitor.datafiles.source import Source, shown
from monitor.datafiles.spool import Spool
from monitor.notation.stamps import ORDERS

_MAX_DATE_CHANGES = 20_000
_GAP_STEPS = 3
# J is a year in German and a day in French.
_PATTERNS: dict[DateOrder, re.Pattern[str]] = {
    "dmy": re.compile(r"(?<![a-z])((dd?|tt)[-/. ]?mm?[-/. ]?(yy|jj|aa|rr)|jj[-/. ]?mm[-/. ]?aa)", re.IGNORECASE),
    "mdy": re.compile(r"(?<![a-z])mm?[-/. ]?dd?[-/. ]?yy", re.IGNORECASE),
    "ymd": re.compile(
        r"(?<![a-z])((yy|jj|rr){1,2}[-/. ]?mm[-/. ]?(dd|tt)|(aa){1,2}[-/. ]?mm[-/. ]?(jj|dd))", re.IGNORECASE
    ),
}

# For each order that some row rules out: that row's line and its time as written.
Misfits = dict[DateOrder, tuple[int, str]]


def stated_order(texts: list[str]) -> DateOrder | None:
    """The order in a pattern such as dd/mm/yyyy, TT.MM.JJ or YYMMDDhhmm, if the texts give just one."""
    orders = {order for order, pattern in _PATTERNS.items() for text in texts if pattern.search(text)}
    return orders.pop() if len(orders) == 1 else None


def decide_order(
    source: Source,
    spool: Spool,
    misfits: Misfits,
    wanted: DateOrder | None,
    *,
    stated: DateOrder | None,
    only_dotted: bool,
) -> tuple[DateOrder, str]:
    """The order, and the reason for it. The dates outweigh a `stated` order, as a spreadsheet may have changed them."""
    if wanted:
        if wanted in misfits:
            line, text = misfits[wanted]
            raise source.error(line, f"{shown(text)} is not a date in the order {wanted}; check --date-order")
        return wanted, "from --date-order"
    possible = [order for order in ORDERS if order not in misfits]
    if not possible:
        (early_line, early), (line, text) = sorted(misfits.values())[1:]
        problem = f"{shown(text)} and line {early_line}'s {shown(early)} have day and month in different orders"
        raise source.error(line, f"{problem}; export the file again with one form of date")
    if len(possible) == 1:
        return possible[0], "the only one that fits every date"
    if only_dotted and "dmy" in possible and stated != "mdy":
        possible = [order for order in possible if order != "mdy"]
    first_line = _first_difference(spool, possible)
    if not first_line:
        return possible[0], "as is usual with dots" if len(possible) == 1 else "which makes no difference here"
    (fewest, best), (next_fewest, _), *_ = sorted((_count_breaks(spool, order), order) for order in possible)
    if fewest < next_fewest and 2 * fewest <= next_fewest:
        return best, "the only one in which the times run on evenly"
    if stated and stated in possible:
        return stated, "as the file says"
    if only_dotted and "dmy" in possible:
        return "dmy", "as is usual with dots"
    flags = " or ".join(f"--date-order {order}" for order in possible)
    raise source.error(first_line, f"the order of day and month is ambiguous throughout the file; give {flags}")


def _first_difference(spool: Spool, orders: list[DateOrder]) -> int | None:
    """The first line whose date depends on the order."""
    for _, records in spool.pieces():
        days = records["days"][:, [ORDERS.index(order) for order in orders]]
        differs = (days != days[:, :1]).any(axis=1)
        if differs.any():
            return int(records["line"][differs][0])
    return None


def _count_breaks(spool: Spool, order: DateOrder) -> int:
    """How often a change of date goes backward, or jumps by far more than the usual step."""
    changes = []
    usual_steps = []
    for start, _ in spool.pieces(_MAX_DATE_CHANGES):
        records = spool.read(start, _MAX_DATE_CHANGES + 1)
        days = records["days"][:, ORDERS.index(order)].astype(np.int64)
        steps = np.diff(days * DAY_US + records["clock_us"])
        changes.append(steps[np.diff(days) != 0])
        if steps.any():
            usual_steps.append(np.quantile(np.abs(steps[steps != 0]), 0.5, method="lower"))
        if sum(map(len, changes)) > _MAX_DATE_CHANGES:
            break
    steps = np.concatenate(changes)
    gaps = (np.abs(steps) > _GAP_STEPS * max(usual_steps, default=0)).sum()
    return int(gaps + min((steps > 0).sum(), (steps < 0).sum()))
