"""A program that was written against release 0.2's station, with the names that it had there."""

import ast
import asyncio
import inspect
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from importlib import import_module

from benchmarks.releases import unpacked
from edge.config.settings import MqttSettings, StationSettings
from edge.ward.access import Access
from edge.ward.control import Control, Standby
from edge.ward.messages import format_time

BED = ("a", "7")


def former(path):
    module, _, name = path.partition(".")
    return getattr(import_module(f"edge.station.{module}"), name)


def defined(nodes):
    for node in nodes:
        targets = getattr(node, "targets", [getattr(node, "target", None)])
        for name in [node.name] if hasattr(node, "name") else [getattr(each, "id", "_") for each in targets]:
            if name == "__init__" or not name.startswith("_"):
                yield name, node


def missing_from(owner, nodes):
    for name, node in defined(nodes):
        found = getattr(owner, name, None)
        if not (hasattr(owner, name) or name in getattr(owner, "__annotations__", ())):
            yield name
        elif isinstance(node, ast.ClassDef):
            yield from (f"{name}.{each}" for each in missing_from(found, node.body))
        elif isinstance(node, ast.FunctionDef) and inspect.isfunction(found):
            for count in (len(node.args.args) - len(node.args.defaults), len(node.args.args)):
                try:
                    inspect.signature(found).bind(*range(count))
                except TypeError:
                    yield f"{name} with {count} arguments"


def test_every_name_is_still_there_and_takes_as_many_arguments(tmp_path):
    source = unpacked("0.2", tmp_path)
    paths = [*source.glob("edge/station/[a-z]*.py"), *source.glob("edge/ward/[a-z]*.py")]
    modules = {".".join(each.relative_to(source).with_suffix("").parts): each for each in paths}
    missing = {
        f"{name}.{each}"
        for name, path in modules.items()
        for each in missing_from(import_module(name), ast.parse(path.read_text()).body)
    }
    assert len(modules) > 30 and missing == set()


def test_a_wish_is_revised_adopted_and_sent_as_it_was():
    wish, now = former("wishes.Wish")(), time.time()
    wish.set_limits({"apnoea_s": 15})
    wish.revise(stay="s1")
    assert (wish.as_control(BED, now).limits, wish.standby_is_over(now)) == ({"apnoea_s": 15}, None)
    standby = Standby(id="s", remaining_s=60.0)
    wish.adopt(
        Control(
            ward="a", bed="7", revision=9, time=format_time(now), limits={"apnoea_s": 12}, standby=standby
        )
    )
    control = wish.as_control(BED, now)
    assert (control.revision, control.limits, control.standby.id) == (9, {"apnoea_s": 12}, "s")
    assert [wish.standby_is_over(now + each) for each in (59, 61)] == [None, "its time was up"]


def test_a_station_is_put_together_as_it_was(tmp_path):
    async def first_event():
        return await anext(events.stream(former("logins.Person")("ann", True)))

    with closing(former("history.History")(tmp_path, 3600)) as history, ThreadPoolExecutor(1) as apart:
        beds = former("beds.Beds")([BED], 9, history)
        desk, pager = former("desk.Desk")(beds, history), former("pager.Pager")(StationSettings(), beds)
        courier = former("courier.Courier")(beds, desk=desk, history=history)
        feed = former("feed.Feed")(
            Access("mqtt://127.0.0.1:1", MqttSettings()), beds, history, courier=courier
        )
        events = former("events.Events")(beds, feed, history.storing, paging=pager.state)
        desk.set_limits(BED, {"apnoea_s": 15}, "ann")
        history.keep_wish(BED, wish=beds.get(BED).wish)
        first = apart.submit(
            asyncio.run, first_event()
        ).result()  # A browser's driver may hold this thread's loop.
        assert '"storing":true' in first and '"wanted_limits":{"apnoea_s":15}' in first and events.pager_works
        assert (history.wish(BED).limits, beds.get(BED).retained_revision) == ({"apnoea_s": 15}, None)
