"""Commands for staff accounts, API tokens and the audit trail."""

import re
from typing import Annotated

import typer

from app.access import accounts, audit, audit_review, tokens
from app.access.roles import Role
from app.cli.context import access_service
from app.errors import Invalid

token_commands = typer.Typer(help="Create and revoke API tokens.", no_args_is_help=True)
user_commands = typer.Typer(help="Add, reset and disable staff accounts.", no_args_is_help=True)
audit_commands = typer.Typer(help="Verify the audit trail.", no_args_is_help=True)


def _print_invitation(name: str, link: str) -> None:
    days = accounts.INVITATION_DAYS
    typer.echo(f"Give {name} this link, to choose a password. It works once, within {days} days.", err=True)
    typer.echo(link)


@user_commands.command("add")
def add_user(name: str, role: Annotated[Role, typer.Option()]) -> None:
    """Add a staff account, and print the link with which its owner sets it up."""
    with access_service() as service, service.write() as tx:
        account = accounts.add_account(tx, name=name, role=role, by=audit.COMMAND_LINE)
        link = accounts.invite(tx, account)
    _print_invitation(account.name, link)


@user_commands.command("reset")
def reset_user(name: str) -> None:
    """Reset a locked-out or disabled account, and print a new link to set it up."""
    with access_service() as service, service.write() as tx:
        link = accounts.reset_account(tx, name=name, by=audit.COMMAND_LINE)
    _print_invitation(name, link)


@user_commands.command("disable")
def disable_user(name: str) -> None:
    """Disable an account and sign it out everywhere."""
    with access_service() as service, service.write() as tx:
        accounts.disable_account(tx, name=name, by=audit.COMMAND_LINE)
    typer.echo(f"Disabled {name}.")


@audit_commands.command("verify")
def verify_audit(
    includes: Annotated[
        str | None,
        typer.Option(metavar="HASH", help="A hash from an earlier run, which must still be there."),
    ] = None,
) -> None:
    """Check that no entry has been changed or removed."""
    # A hash that was copied in part must not pass for a broken trail.
    if includes is not None and not re.fullmatch("[0-9a-f]{64}", includes := includes.strip().lower()):
        raise Invalid({"--includes": "give the whole hash, which is 64 characters of 0-9 and a-f"})
    with access_service() as service, service.read(snapshot=True) as tx:
        verdict = audit_review.verify(tx, includes=includes)
    if verdict.fault:
        typer.echo(f"The audit trail is broken: {verdict.fault}.", err=True)
        raise typer.Exit(1)
    typer.echo(
        f"The audit trail is whole. Entries: {verdict.entries}. Last hash: {verdict.last_hash or 'none'}"
    )


@token_commands.command("create")
def create_token(name: str, role: Annotated[Role, typer.Option()]) -> None:
    """Create an API token and print it. It is shown only once."""
    with access_service() as service, service.write() as tx:
        token = tokens.create_token(tx, name=name, role=role, by=audit.COMMAND_LINE)
    typer.echo(token)


@token_commands.command("revoke")
def revoke_token(name: str) -> None:
    """Revoke an API token."""
    with access_service() as service, service.write() as tx:
        tokens.revoke_token(tx, name=name, by=audit.COMMAND_LINE)
    typer.echo(f"Revoked {name}.")
