"""Opening a reference by what it holds, whatever its name says."""

from contextlib import suppress
from pathlib import Path

from engines.recordings.signal_files import read_edf, read_wfdb
from engines.recordings.table import MAX_MB, Table, check_size, read_table
from engines.recordings.workbook import read_workbook

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".edf", ".bdf", ".hea")
_ZIP, _EDF, _BDF = b"PK\3\4", b"0       ", b"\xffBIOSEMI"
_EDF_HEADER_BYTES = 256


def open_table(path: Path, largest_mb: int = MAX_MB) -> Table:
    head = b""
    with suppress(OSError), path.open("rb") as file:  # The reader of text names the cause.
        check_size(path, path.stat().st_size, largest_mb)
        head = file.read(_EDF_HEADER_BYTES)
    if head.startswith(_ZIP):
        return read_workbook(path)
    if path.suffix.lower() in (".edf", ".bdf") or (head.startswith((_EDF, _BDF)) and b"\n" not in head):
        return read_edf(path, head.startswith(_BDF))
    return read_wfdb(path) if path.suffix == ".hea" else read_table(path, largest_mb)
