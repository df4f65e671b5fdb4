"""Events carry the flags of their readings."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("event_parts", sa.Column("flags", sa.Integer))
