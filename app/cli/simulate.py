"""The `coach simulate` command."""

from contextlib import closing
from datetime import datetime
from typing import Annotated

import typer

from app.analysis.parallel import using_cores
from app.cli.context import current_settings
from app.cli.statistics import Seed, progress_bar
from app.operations.startup import start_service
from app.participants.people import count_randomised
from app.reports import looks
from app.service import Service
from app.simulation import player
from app.simulation.scenario import Scenario, load_scenario, read_effects


def simulate(
    participants: Annotated[int, typer.Option(min=1, max=1_000_000, help="How many people sign up.")] = 200,
    seed: Seed = 1,
    effect: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FACTOR:OUTCOME=SIZE",
            help="A true effect of a factor, component or arm, on the model's scale; a benefit is positive. "
            "Repeat it, or give none.",
        ),
    ] = None,
    attrition: Annotated[
        float | None, typer.Option(min=0, max=1, help="The share who leave each follow-up unanswered.")
    ] = None,
    engagement: Annotated[
        float | None, typer.Option(min=0, max=1, help="The share who use their toolbox at the start.")
    ] = None,
    start: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], help="The first day; next 1 January if unset.")
    ] = None,
) -> None:
    """Simulate a whole trial with synthetic participants in a rehearsal database."""
    settings = current_settings()
    player.refuse_real_trial(settings)
    service = start_service(settings)
    with closing(service.database):
        study, changes = service.study, dict[str, object]()
        if effect:
            changes["effects"] = read_effects(study, effect)
        if attrition is not None:
            changes["attrition"] = dict.fromkeys(study.protocol.form_ids[1:], attrition)
        if engagement is not None:
            changes["engagement"] = engagement
        scenario = load_scenario(study).model_copy(update=changes)
        # Further cores load the statistics libraries meanwhile, and then share the interim looks.
        has_looks = study.plan and participants >= study.plan.interim.every
        with using_cores(None if has_looks else 1), progress_bar("Simulating") as progress:
            began = player.simulate(
                service,
                scenario,
                people=participants,
                seed=seed,
                start=start and start.date(),
                progress=progress,
            )
            with service.read() as tx:
                is_due = bool(looks.newly_due(tx))
            if is_due:
                from app.reports.analyses import take_due

                take_due(service, progress)
        typer.echo(f"Played {participants:,} sign-ups, {began} to {study.calendar.day(service.now())}.")
        _summarise(service, scenario)


def _summarise(service: Service, scenario: Scenario) -> None:
    study = service.study
    effects = [
        f"{f}:{name}={size:g}" for f, sizes in scenario.effects.items() for name, size in sizes.items()
    ]
    lost = [f"{form} {scenario.attrition_at(study, form):.0%}" for form in study.protocol.form_ids[1:]]
    has_toolbox = any(map(study.protocol.has_toolbox, study.design.arms))
    typer.echo(f"Effects: {', '.join(effects) or 'none'}")
    typer.echo(f"Attrition: {', '.join(lost)}." + has_toolbox * f" Engagement: {scenario.engagement:.0%}.")
    with service.read() as tx:
        randomised = count_randomised(tx)
        typer.echo(
            f"The rehearsal now has {randomised:,} randomised; interim looks: {len(looks.finished(tx))}."
        )
