import pytest
from playwright.sync_api import expect, sync_playwright

from benchmarks.rig import program
from benchmarks.station_rig import Station

expect.set_options(timeout=70_000)


@pytest.fixture
def start_station(tmp_path, broker, stack):
    return lambda **settings: stack.enter_context(Station(tmp_path, broker.url, **settings))


@pytest.fixture
def station(start_station):
    return start_station()


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=program("chromium"), args=["--autoplay-policy=document-user-activation-required"]
        )


@pytest.fixture
def page(browser, station):
    page, faults = browser.new_page(viewport={"width": 1000, "height": 640}), []
    page.on("pageerror", faults.append)
    page.on("request", lambda request: request.url.startswith(station.url) or faults.append(request.url))
    page.goto(station.url)
    yield page
    page.close()
    assert not faults
