"""An event that was stored without flags takes those of the quarter hours that it touches."""

from alembic import op

revision = "0006"
down_revision = "0005"

_QUARTER_US = 900_000_000
_NO_SOLUTION = 1 << 7
_LOWER_BOUND = 1 << 17


def upgrade() -> None:
    # SQLite has no aggregate for a bitwise or.
    each_flag = [f"max(r.flags & {1 << bit})" for bit in range(17)]
    each_flag.append(f"max(r.flags & {_NO_SOLUTION}) * {_LOWER_BOUND // _NO_SOLUTION}")
    op.execute(
        f"""
        UPDATE event_parts SET flags = (
            SELECT coalesce({" + ".join(each_flag)}, 0) FROM rollups r
            WHERE r.station_id = event_parts.station_id AND r.block = event_parts.block AND event_parts.kind <> 'gap'
                AND r.start_us > coalesce(event_parts.start_us, r.start_us) - {_QUARTER_US}
                AND r.start_us <= coalesce(event_parts.end_us, r.start_us)
        ) WHERE flags IS NULL"""
    )
