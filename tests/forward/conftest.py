import pytest

from tests.support.forwarding import Hub, Unit, exchange, forwarded


@pytest.fixture
def unit(tmp_path, clock):
    (folder := tmp_path / "unit").mkdir()
    with Unit(folder) as made:
        yield made


@pytest.fixture
def hub(tmp_path, clock, engine, request):
    (folder := tmp_path / "hub").mkdir()
    with Hub(folder, request.getfixturevalue("postgres") if engine == "postgresql" else None) as made:
        yield made.open(forwarded())


@pytest.fixture
def sync(unit, hub, clock):
    return lambda **options: exchange(unit, hub, clock, **options)
