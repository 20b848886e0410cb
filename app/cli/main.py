"""The coach command. It loads only the module of the command that was asked for."""

import gc
import sys
from importlib import import_module
from typing import Any

import typer
from typer.core import TyperGroup

from app.errors import Refusal

# In the order of --help. Each is a function, or a Typer of further commands, in app/cli.
_COMMANDS = {
    "demo": "demo.demo",
    "init": "setup.init",
    "check": "setup.check",
    "migrate": "setup.migrate",
    "serve": "running.serve",
    "worker": "running.worker",
    "user": "access.user_commands",
    "token": "access.token_commands",
    "audit": "access.audit_commands",
    "import": "importing.commands",
    "content": "content.content",
    "timeline": "timeline.timeline",
    "export": "export.export",
    "backup": "operations.backup",
    "restore": "operations.restore",
    "recover": "operations.recover",
    "release": "operations.release",
    "close-out": "close_out.close_out",
    "simulate": "simulate.simulate",
    "simulate-question-order": "question_order.simulate_question_order",
    "analyse": "question_order.analyse",  # which adds its own command to those of the trial
    "fit": "statistics.fit",
    "design": "statistics.design",
    "plan-measure": "methods.plan_measure",
    "mode-effects": "methods.mode_effects",
    "simulate-crossover": "methods.simulate_crossover",
}


class _LazyGroup(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: Any, name: str) -> Any:
        # For an unknown name all are loaded, so that the error can suggest one.
        for each in ({name} if name in _COMMANDS else _COMMANDS.keys()) - self.commands.keys():
            self.add_command(_load(each), each)
        return self.commands.get(name)


def _load(name: str) -> Any:
    module, attribute = _COMMANDS[name].split(".")
    found, holder = getattr(import_module(f"app.cli.{module}"), attribute), typer.Typer()
    if isinstance(found, typer.Typer):
        holder.add_typer(found, name=name)
    else:
        holder.command(name)(found)
    return typer.main.get_group(holder).commands[name]


cli = typer.Typer(
    cls=_LazyGroup,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # they would print local variables, secrets among them
)


@cli.callback()
def coach() -> None:
    """Runs a text-message health trial, from advert to analysis."""


def run() -> None:
    # Python's default would search the modules for garbage hundreds of times while they load.
    gc.set_threshold(50_000)
    try:
        cli()
    except Refusal as error:
        sys.exit(str(error))
    except OSError as error:
        sys.exit(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    finally:
        gc.freeze()  # and once more on the way out
