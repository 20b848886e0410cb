"""Which estimates count as findings, both in an analysis and in its report."""

from typing import Any

NOTABLE = 0.975


def excludes_null(estimate: dict[str, Any]) -> bool:
    return "reason" not in estimate and max(estimate["p_positive"], 1 - estimate["p_positive"]) > NOTABLE
