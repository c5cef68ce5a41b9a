"""`user` and `token`: who may use the console and its API. Changes hold at once, on every node."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gateway.cli.common import config_option, opened_store, operator_name
from gateway.pipeline.describe import iso_time
from gateway.store.auth.passwords import new_password
from gateway.store.auth.roles import UserRole

if TYPE_CHECKING:
    from gateway.store.auth.accounts import Accounts

_ROLE = click.Choice(UserRole, case_sensitive=False)
_role_option = click.option(
    "--role", type=_ROLE, default="viewer", show_default=True, help="A viewer looks; an operator also acts."
)
_generate_option = click.option("--generate", is_flag=True, help="Make up the password, and print it.")


@contextmanager
def _accounts(config_path: Path) -> Iterator["Accounts"]:
    from gateway.store.auth.accounts import AccountError, Accounts

    with opened_store(config_path) as (_, store):
        try:
            yield Accounts(store.database, operator_name())
        except AccountError as error:
            raise click.ClickException(str(error)) from None


def _password(generate: bool) -> str:
    """Made up, typed or piped in. It is never an argument, which other users of the machine could see."""
    if generate:
        return new_password()
    if sys.stdin.isatty():
        return str(click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
    return sys.stdin.readline().removeprefix("\ufeff").rstrip("\r\n")


def _report(text: str, secret: str | None = None) -> None:
    """Only the secret goes to standard output, so that a script can take it."""
    click.echo(text, err=True)
    if secret:
        click.echo(secret)


@click.group()
def user() -> None:
    """Manage the console's users."""


@user.command("add")
@config_option
@click.argument("name")
@_role_option
@_generate_option
def add_user(config_path: Path, name: str, role: UserRole, generate: bool) -> None:
    """Add a user. The password is asked for, or read from standard input."""
    with _accounts(config_path) as accounts:
        accounts.add_user(name, role, password := _password(generate))
    _report(f"Added the {role} '{name}'.", password if generate else None)


@user.command("password")
@config_option
@click.argument("name")
@_generate_option
def set_password(config_path: Path, name: str, generate: bool) -> None:
    """Set a user's password, and end their sessions."""
    with _accounts(config_path) as accounts:
        accounts.set_password(name, password := _password(generate))
    _report(f"Changed the password of '{name}'.", password if generate else None)


@user.command("role")
@config_option
@click.argument("name")
@click.argument("role", type=_ROLE)
def set_role(config_path: Path, name: str, role: UserRole) -> None:
    """Change a user's role."""
    with _accounts(config_path) as accounts:
        accounts.set_role(name, role)
    _report(f"The role of '{name}' is now {role}.")


@user.command("remove")
@config_option
@click.argument("name")
def remove_user(config_path: Path, name: str) -> None:
    """Remove a user. The audit trail keeps what they did."""
    with _accounts(config_path) as accounts:
        accounts.remove_user(name)
    _report(f"Removed the user '{name}'.")


@user.command("list")
@config_option
def list_users(config_path: Path) -> None:
    """List the users and their roles."""
    with _accounts(config_path) as accounts:
        click.echo("\n".join(f"{row.name:24} {row.role}" for row in accounts.users()) or "No users.")


@click.group()
def token() -> None:
    """Manage tokens for the console's API."""


@token.command("add")
@config_option
@click.argument("name")
@_role_option
@click.option("--days", type=click.IntRange(1, 36_500), help="It expires after this many. [default: never]")
def add_token(config_path: Path, name: str, role: UserRole, days: int | None) -> None:
    """Make a token and print it. It cannot be shown again."""
    with _accounts(config_path) as accounts:
        _report(f"Added the {role} token '{name}'.", accounts.add_token(name, role, days))


@token.command("remove")
@config_option
@click.argument("name")
def remove_token(config_path: Path, name: str) -> None:
    """Revoke a token."""
    with _accounts(config_path) as accounts:
        accounts.remove_token(name)
    _report(f"Removed the token '{name}'.")


@token.command("list")
@config_option
def list_tokens(config_path: Path) -> None:
    """List the tokens, their roles, and when they expire."""

    with _accounts(config_path) as accounts:
        rows = accounts.tokens()
    lines = (f"{row.name:24} {row.role:9} expires {iso_time(row.expires_at) or 'never'}" for row in rows)
    click.echo("\n".join(lines) or "No tokens.")
