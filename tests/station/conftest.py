import pytest

from benchmarks.station_rig import Station


@pytest.fixture
def start_station(tmp_path, broker, stack):
    return lambda **settings: stack.enter_context(Station(tmp_path, broker.url, **settings))


@pytest.fixture
def station(start_station):
    return start_station()
