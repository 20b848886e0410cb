"""Runs the plan on the trial's data. Importing this loads the statistics stack."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import pandas as pd

from app.access.roles import Actor
from app.amendments.plan_departures import plan_departures
from app.analysis.errors import InputError
from app.analysis.layout import Layout
from app.analysis.plan import Plan
from app.analysis.progress import Progress
from app.analysis.replication.files import replication_files
from app.analysis.report.committee_closed import closed_report
from app.analysis.report.figures import look_forest
from app.analysis.report.final import final_document
from app.analysis.report.interim import interim_report
from app.analysis.report.word import word_document
from app.analysis.trial.data import Trial
from app.analysis.trial.description import baseline_table, observed_outcomes
from app.analysis.trial.final import final
from app.analysis.trial.interim import interim
from app.coordination.real_participants import NOT_REAL_IDS
from app.errors import Conflict, NotFound
from app.exports.cursors import snapshot
from app.exports.frames import data_frame
from app.logs import describe, log
from app.question_order.series import QUESTION_ORDER
from app.randomisation.factorial import retired_factors
from app.reports import conduct, consort, inputs, looks
from app.reports.consort_drawing import draw
from app.reports.final_runs import as_json, misfit
from app.reports.models import Look
from app.reports.series import TRIAL, Series
from app.service import Service, Tx

Json = dict[str, Any]
_DEPARTURES = "plan_departures"
_LEASE = timedelta(minutes=30)  # a command has nobody to renew it


def _trial_of(given: inputs.Input) -> tuple[Plan, Layout, pd.DataFrame, pd.DataFrame]:
    tables = pd.DataFrame(**given["participants"]), pd.DataFrame(**given["outcomes"])
    return Plan.model_validate(given["plan"]), Layout.from_stored(given), *tables


def _look_at(given: inputs.Input, seed: int, progress: Progress | None = None) -> Json:
    return interim(*_trial_of(given), seed=seed, retired=given["retired"], progress=progress)


def _departures(tx: Tx, series: Series = TRIAL) -> Json:
    return {_DEPARTURES: plan_departures(tx)} if series is TRIAL else {}


def _exhibits(result: Json) -> Json:
    estimated = dict.fromkeys(row["outcome"] for row in result["verdicts"] if "median" in row)
    return {"forests": {name: look_forest(result, name) for name in estimated}}


class _Method(NamedTuple):
    """The functions that take one study's look."""

    input_until: Callable[[Tx, datetime], inputs.Input]
    look_at: Callable[[inputs.Input, int, Progress | None], Json]
    exhibits: Callable[[Json], Json]
    report: Callable[[Json, Sequence[Json], bool], str]


def _method(series: Series) -> _Method:
    if series is QUESTION_ORDER:  # Only this study needs statsmodels, which is slow to load.
        from app.question_order import looks as question_order
        from app.question_order.analysis.report import order_report

        return _Method(
            question_order.input_until, question_order.look_at, question_order.exhibits, order_report
        )
    return _Method(inputs.input_until, _look_at, _exhibits, interim_report)


def take(service: Service, completers: int, series: Series = TRIAL) -> None:
    """Computes and stores a look that the caller has claimed, or stores why it could not."""
    method = _method(series)
    with _noting_failure(service, completers, series):
        with snapshot(service) as tx:
            look = tx.db.get_one(Look, (series.name, completers))
            seed, given = look.seed, method.input_until(tx, look.data_until)
            earlier = looks.results_before(tx, completers, series=series)
            departures = _departures(tx, series)
        result = method.look_at(given, seed, None) | departures
        exhibits = method.exhibits(result)
        report = method.report(result | {"exhibits": exhibits}, earlier, service.settings.is_rehearsal)
        with service.write() as tx:
            look = looks.locked(tx, completers, series)
            if look.finished_at is None:
                look.finished_at, look.is_running, look.fingerprint = tx.now, False, result["fingerprint"]
                look.packed_input, look.result = inputs.packed(given), result
                look.exhibits, look.report = exhibits, report


@contextmanager
def _noting_failure(service: Service, completers: int, series: Series) -> Iterator[None]:
    failure = looks.INTERRUPTED
    try:
        yield
    except Exception as error:
        log.error(
            "interim look failed and will be tried again",
            series=series.name,
            completers=completers,
            **describe(error),
        )
        is_readable = isinstance(error, InputError)
        failure = (
            str(error) if is_readable else f"it ended with {type(error).__name__}; the log has the place"
        )
    finally:
        with service.write() as tx:
            looks.record_failure(tx, completers, failure, series)


def take_due(service: Service, progress: Progress | None = None, series: Series = TRIAL) -> None:
    """Takes every due look in this process, as a command does."""
    done = 0
    while completers := looks.claim(service, _LEASE, series):
        if progress:
            with service.read() as tx:
                left = looks.count_unfinished(tx, series)
            progress(done, done + left, f"Interim look at {completers:,} completers")
        take(service, completers, series)
        done += 1


def look_now(service: Service, seed: int, progress: Progress | None = None) -> tuple[Json, str]:
    """Gives a result and its report for the current data. It is not stored as a planned look."""
    with snapshot(service) as tx:
        given = inputs.input_until(tx, tx.now)
        earlier = looks.results_before(tx, looks.count_completers(tx))
        departures = _departures(tx)
    result = _look_at(given, seed, progress) | departures
    return result, interim_report(result, earlier, service.settings.is_rehearsal)


def repeat(
    service: Service, completers: int, progress: Progress | None = None, series: Series = TRIAL
) -> tuple[Json, str, bool]:
    """Computes a stored look again from its input and seed, and says whether every figure is the same."""
    with service.read() as tx:
        look = looks.look_at(tx, completers, series)
        if look is None or look.packed_input is None or look.result is None:
            there = ", ".join(map(str, looks.finished(tx, series))) or "none yet"
            raise NotFound(f"--look: none is stored at {completers} completers. Stored: {there}.")
        given, seed, stored = inputs.unpacked(look.packed_input), look.seed, look.result
        earlier = looks.results_before(tx, completers, series=series)
    result = _method(series).look_at(given, seed, progress)
    if _DEPARTURES in stored:
        result[_DEPARTURES] = stored[_DEPARTURES]
    is_same = all(result[part] == stored[part] for part in ("fingerprint", "verdicts"))
    return result, _method(series).report(result, earlier, service.settings.is_rehearsal), is_same


def closed_html(gathered: Json, progress: Progress | None = None) -> str:
    """Gives the committee's closed report, from `committee.closed_input`."""
    given = gathered["given"]
    trial = Trial(*_trial_of(given), given["retired"])
    described = {"baseline": baseline_table(trial), "observed": observed_outcomes(trial)}
    return closed_report(_look_at(given, gathered["seed"], progress) | described | gathered["known"])


def closed_in_child(gathered: Json, _feed: object) -> list[str]:
    try:
        return [closed_html(gathered)]
    except InputError as error:
        # The parent would have to import pandas to read some kinds of this error.
        raise Conflict(misfit(error)) from None


class FinalAnalysis(NamedTuple):
    results: Json
    trial: Trial
    diagram: str

    def files(self) -> dict[str, bytes]:
        """Gives every file by its path in the output folder."""
        document = final_document(self.results, self.diagram)
        replication = replication_files(self.trial, self.results, is_rehearsal=document.is_rehearsal)
        return {
            "results.json": as_json(self.results).encode(),
            "report.html": document.html().encode(),
            "tables.docx": word_document(document),
            **{f"replication/{name}": text.encode() for name, text in replication.items()},
        }


def final_analysis(
    service: Service, actor: Actor, seed: int, progress: Progress | None = None
) -> FinalAnalysis:
    plan, layout = looks.plan_of(service.study), inputs.layout_of(service.study)
    with snapshot(service) as tx:
        left_out = tx.db.scalars(NOT_REAL_IDS).all()
        tables = (data_frame(tx, actor, name) for name in ("participants", "outcomes", "engagement"))
        people, outcomes, events = (table[~table["participant_id"].isin(left_out)] for table in tables)
        retired, known = retired_factors(tx), conduct.unblinded_history(tx)
        # More arms than three are too wide for a page, and the tables show each of them.
        diagram = draw(consort.flow(tx, actor, "arm" if 1 < len(layout.arms) <= 3 else ""))
    results = final(
        plan, layout, people, outcomes, seed=seed, engagement=events, retired=retired, progress=progress
    )
    return FinalAnalysis(results | known, Trial(plan, layout, people, outcomes, retired), diagram)
