"""Runs the question-order study's plan on its data. Importing this loads the statistics stack."""

from datetime import datetime

import pandas as pd

from app.access.roles import Actor
from app.analysis.engine.posterior import Json
from app.analysis.progress import Progress
from app.exports.cursors import snapshot
from app.exports.frames import data_frame
from app.question_order.analysis.final import final
from app.question_order.analysis.forest import order_forest
from app.question_order.analysis.look import look
from app.question_order.analysis.plan import Setting
from app.question_order.analysis.report import advice, order_report
from app.question_order.datasets import VISITORS, visitor_rows
from app.question_order.models import Visitor
from app.question_order.series import QUESTION_ORDER
from app.question_order.view import order_of
from app.reports import looks
from app.reports.inputs import Input
from app.service import Service, Tx
from app.study.study import Study


def setting_of(study: Study) -> Setting:
    order = order_of(study)
    forms, clusters = order.questionnaires, order.design.clusters
    instruments = forms.instruments.values()
    return Setting(
        plan=order.plan,
        clusters={cluster.id: cluster.label for cluster in clusters},
        questions={cluster.id: sum(map(forms.is_on, order.items_in(cluster))) for cluster in clusters},
        labels={name: (forms.scores.get(name) or forms.items[name]).label for name in order.plan.describe},
        stand_ins=tuple(each.name for each in instruments if each.wording.startswith("stand_in")),
    )


def input_until(tx: Tx, until: datetime) -> Input:
    """Gathers the answers of those who had finished by `until`, which cannot have changed since."""
    setting = setting_of(tx.study)
    names, rows = setting.look_columns(), []
    for row in visitor_rows(tx, Visitor.consented_at <= until):
        had_finished = isinstance(at := row["completed_at"], datetime) and at <= until
        rows.append([row.get(name) if had_finished else None for name in names])
    return {"setting": setting.model_dump(mode="json"), "visitors": {"columns": names, "data": rows}}


def look_at(given: Input, seed: int, progress: Progress | None = None) -> Json:
    table = pd.DataFrame(**given["visitors"], dtype=float)
    return look(Setting.model_validate(given["setting"]), table, seed=seed, progress=progress)


def exhibits(result: Json) -> Json:
    is_estimated = any("median" in row for row in result["verdicts"])
    return {"advice": advice(result), "forest": order_forest(result) if is_estimated else None}


def whole_analysis(
    service: Service, actor: Actor, seed: int, progress: Progress | None = None
) -> tuple[Json, str]:
    """Runs the whole plan on the current data, and gives the result and its report."""
    with snapshot(service) as tx:
        table = data_frame(tx, actor, VISITORS.name)
        earlier = looks.results_before(tx, len(table) + 1, series=QUESTION_ORDER)
    result = final(setting_of(service.study), table, seed=seed, progress=progress)
    return result, order_report(result, earlier, service.settings.is_rehearsal)
