"""The ward as FHIR R4: Observations now and in the past, and an anonymous Patient for each stay."""

from edge.station.web.fhir.resources import PROFILE, Row
from edge.station.web.fhir.routes import add_fhir_routes

__all__ = ["PROFILE", "Row", "add_fhir_routes"]
