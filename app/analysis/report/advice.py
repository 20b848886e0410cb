"""Says what the stopping rules advise. The board uses this too, so it imports no statistics libraries."""

from app.analysis.report.formatting import Json, Names


def advice(look: Json) -> str:
    """Summarises in a few sentences what the stopping rules advise at this look."""
    rows = [row for row in look["verdicts"] if row["factor"] not in look["retired"]]
    parts = [stopping_state(rows, look["may_stop"]), *_harms(look, rows)]
    parts += [
        f"{look['labels'][factor]} is harmful on every outcome, and a candidate for retiring."
        for factor in look["retire_candidates"]
    ]
    parts += [
        f"The arm {look['labels'][arm]} is worse than the control on every primary outcome."
        for arm in look.get("harmful_arms", ())
    ]
    return " ".join([*parts, "The rules advise; the trial team decides."])


def stopping_state(verdicts: list[Json], may_stop: bool) -> str:
    count, waiting = len(verdicts), sum(row["verdict"] in ("undecided", "no verdict") for row in verdicts)
    if may_stop:
        decided = "The comparison has" if count == 1 else f"All {count} comparisons have"
        return f"{decided} a verdict, so recruitment may stop."
    still = "the comparison is" if count == 1 else f"{waiting} of {count} comparisons are"
    return f"The rule for stopping is not met: {still} still open."


def _harms(look: Json, rows: list[Json]) -> list[str]:
    """Returns a sentence for each arm or component that has any verdict of harm."""
    names = Names(look)
    found: dict[str, dict[str, list[str]]] = {}
    for row in rows:
        if row["verdict"] == "harm":
            found.setdefault(row["factor"], {}).setdefault(row["outcome"], []).append(names(row["wave"]))
    return [
        f"{names(factor)} has a verdict of harm on: "
        + "; ".join(f"{names(outcome)} ({', '.join(waves)})" for outcome, waves in outcomes.items())
        + "."
        for factor, outcomes in found.items()
    ]
