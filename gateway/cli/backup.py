"""`backup` and `restore`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from gateway.cli.common import config_option, opened_store, operator_name

if TYPE_CHECKING:
    from gateway.store.backup import Copied


@click.command()
@config_option
@click.argument("folder", type=click.Path(file_okay=False, resolve_path=True, path_type=Path))
def backup(config_path: Path, folder: Path) -> None:
    """Copy the ledger and its files, as of one moment, to a new FOLDER. The gateway may keep running."""
    from gateway.store.backup import back_up

    with opened_store(config_path, must_exist=True) as (_, store):
        store.ecgs.record(None, operator_name(), "backed up", {"to": str(folder)})
        _report(back_up(store, folder), folder)


@click.command()
@config_option
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def restore(config_path: Path, folder: Path) -> None:
    """Fill an empty store from the backup in FOLDER. Stop the gateway first."""
    from gateway.pipeline.scheduler.nodes import is_in_use
    from gateway.store import backup as backups

    with opened_store(config_path) as (config, store):
        if is_in_use(store):
            raise click.ClickException(f"a gateway is running on {config.data_dir}; stop it first")
        copied = backups.restore(folder, store)
        store.ecgs.record(None, operator_name(), "restored", {"from": str(folder)})
        _report(copied, config.data_dir)


def _report(copied: "Copied", target: Path) -> None:
    click.echo(f"Copied {copied.ecgs} ECGs and {copied.files} files to {target}.")
    if copied.lost:
        raise click.ClickException(
            f"these files were missing or damaged at the origin: {' '.join(copied.lost)}"
        )
