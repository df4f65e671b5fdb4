"""Alembic's scripts. Importing Alembic costs 11 MB, so it is loaded only when a migration is due."""

from pathlib import Path

from sqlalchemy import Connection

FOLDER = Path(__file__).parent


def known_revisions() -> set[str]:
    return {script.name[1:].split("_")[0] for script in (FOLDER / "versions").glob("v*_*.py")}


def upgrade(connection: Connection, revision: str = "head") -> None:
    """Migrate the schema inside the connection's transaction, so that it is all or nothing."""
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(FOLDER).replace("%", "%%"))
    command.upgrade(config, revision)
