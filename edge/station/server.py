"""Putting the station together, and serving it."""

import asyncio
import socket
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager

import uvicorn
from fastapi import FastAPI, Request
from fastapi.responses import JSONResponse, Response

from edge.config.address import Address
from edge.config.settings import Settings
from edge.reporting.errors import InputError
from edge.station.live.actions import Actions
from edge.station.live.beds import Beds
from edge.station.live.records import Records
from edge.station.mqtt.control_publisher import ControlPublisher
from edge.station.mqtt.feed import Feed
from edge.station.paging.pager import Pager
from edge.station.storage.history import History
from edge.station.web import routes
from edge.station.web.acts import add_act_routes, add_pager_routes
from edge.station.web.authentication import Authentication, Policy
from edge.station.web.events import Events
from edge.station.web.fhir import add_fhir_routes
from edge.station.web.stays import add_stay_routes
from edge.ward.access import Access


@contextmanager
def serving(settings: Settings, any_port: bool = False) -> Iterator[str]:
    """Serves from background threads, and gives the page's URL. With `any_port`, a taken port is no error."""
    station, policy, access = (
        settings.station,
        Policy(settings.station),
        Access(str(settings.broker), settings.mqtt),
    )
    folder = settings.station_folder
    with (
        _listening(policy.address, any_port) as listener,
        closing(History(folder, 3600 * station.retention_hours, 86400 * station.keep_days)) as history,
    ):
        expected = [(ward, bed) for ward, bed in (path.split("/") for path in station.beds)]
        beds = Beds(expected, station.most_beds, history, station.silent_study)
        actions, pager = Actions(beds, history), Pager(station, beds)
        feed = Feed(access, beds, history, ControlPublisher(beds))
        events, app = Events(beds, feed, history, pager), FastAPI(openapi_url=None)
        routes.add_ward_routes(app, beds, feed, events, history)
        routes.add_bed_routes(app, history)
        add_act_routes(app, beds, actions, history)
        add_stay_routes(app, Records(beds, history))
        add_pager_routes(app, pager)
        add_fhir_routes(app, beds, history)
        app.add_exception_handler(sqlite3.Error, _unstored)
        routes.add_page(app)
        config = uvicorn.Config(
            Authentication(app, policy), log_config=None, log_level="error", access_log=False, lifespan="off",
            server_header=False, proxy_headers=False, timeout_graceful_shutdown=1, limit_concurrency=500,
            ws="none", ssl_certfile=station.cert_file, ssl_keyfile=station.key_file,
        )  # fmt: skip
        try:
            config.load()
        except OSError as error:
            raise InputError(
                f"station.cert_file or station.key_file cannot be used ({error.strerror}). Give PEM files."
            ) from None
        server, loop = uvicorn.Server(config), asyncio.new_event_loop()

        async def serve() -> None:
            broadcasting = asyncio.create_task(events.broadcast())
            await server.serve([listener])
            broadcasting.cancel()
            await asyncio.wait([broadcasting])

        thread = threading.Thread(target=loop.run_until_complete, args=(serve(),), name="server", daemon=True)
        with feed.running(), pager.running():
            feed.kept.connected.wait(1)  # As a rule, nothing published after the page appears is then missed.
            feed.live.connected.wait(0.2)
            thread.start()
            try:
                yield f"http{'s' * bool(station.cert_file)}://{Address(policy.address.host, listener.getsockname()[1])}"
            finally:
                loop.call_soon_threadsafe(events.close)
                server.should_exit = True
                thread.join(2)


def _unstored(_request: Request, error: Exception) -> Response:
    return JSONResponse(
        {"detail": f"The station's history cannot be used ({error}). Call clinical engineering."}, 503
    )


def _listening(address: Address, any_port: bool) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        listener = socket.create_server((address.host, address.port), family=family)
    except OSError as error:
        if any_port:
            return _listening(Address(address.host, 0), False)
        raise InputError(f"Cannot listen on {address}: {error.strerror}. Give another --listen.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
