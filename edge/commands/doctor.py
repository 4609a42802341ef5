"""`nicu-edge doctor`: is this box fit for a cot? The status is 1 if a check fails."""

import json
import logging
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict
from typing import Any

from edge.config.backends import open_backend
from edge.config.settings import Settings
from edge.diagnosis import checks
from edge.diagnosis.camera import check_camera
from edge.diagnosis.checks import Finding
from edge.diagnosis.report import report_of
from edge.drawing.snapshot import check_picture_path
from edge.inference.onnx_runtime import OnnxRuntime
from edge.reporting.errors import InputError


def main(settings: Settings, args: Namespace) -> int:
    if args.snapshot:
        check_picture_path(args.snapshot)
    if args.report and not args.report.parent.is_dir():
        raise InputError(f"There is no folder {args.report.parent} to save {args.report.name} in.")
    report: dict[str, Any] = {}
    for name in ("edge.ward", "edge.daemon"):  # The findings say it all.
        logging.getLogger(name).setLevel(logging.ERROR)
    findings = []
    for finding in _findings(settings, args, report):
        findings.append(finding)
        if not args.json:
            print(f"{finding.result:8}{finding.check:15}{finding.detail}", flush=True)
            print(f"{'':23}→ {finding.remedy}\n" * bool(finding.remedy), end="")
    if args.json:
        print(json.dumps([asdict(each) for each in findings]))
    if args.report:
        report["findings"] = [asdict(each) for each in findings]
        args.report.write_text(json.dumps(report, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
    return int(any(each.result == "failed" for each in findings))


def _findings(settings: Settings, args: Namespace, report: dict[str, Any]) -> Iterator[Finding]:
    named = settings.ward is not None and settings.bed is not None
    detail = f"Ward {settings.ward}, bed {settings.bed}." if named else "The ward or the bed is not named."
    yield checks.finding_of("configuration", named, detail, "Set ward and bed.")
    try:
        backend = open_backend(settings)
        yield from _guarded("engines", checks.check_inference(settings, backend))
    except InputError as error:
        backend = OnnxRuntime()
        yield Finding("GPU", "failed", str(error))
    with closing(backend):
        yield from _guarded("camera", check_camera(settings, backend, args.snapshot))
        if args.report:
            report |= report_of(settings, backend)
    yield from _guarded("broker", checks.check_broker(settings))
    for check in (checks.check_clock, checks.check_disk, checks.check_board):
        yield from check(settings)


def _guarded(check: str, findings: Iterator[Finding]) -> Iterator[Finding]:
    try:
        yield from findings
    except InputError as error:  # Its message holds the remedy.
        yield Finding(check, "failed", str(error))
