"""The `mat` output: a level 5 MAT-file, which MATLAB, Octave, SciPy and R read."""

import io

import numpy as np
from scipy.io import savemat

from gateway.ecg.notices import notices_of
from gateway.ecg.options import WriteOptions
from gateway.ecg.record import Ecg
from gateway.formats.common.fields import printable, report_lines
from gateway.formats.table import as_table

_DESCRIPTION = b"MATLAB 5.0 MAT-file, written by ecg-gateway".ljust(116)
"""In place of SciPy's, which holds the time of writing: the same record gives the same bytes."""


def write(ecg: Ecg, options: WriteOptions) -> bytes:
    table = as_table(ecg)
    variables = {
        "signals": table.microvolts,
        "leads": np.array([table.names], dtype=object),
        "time": table.times,
        "fs": float(table.rate),
        "units": "uV",
        "patient_id": ecg.patient.id or "",
        "acquired": ecg.acquisition.iso_time() or "",
        "statements": np.array([list(map(printable, report_lines(ecg)))], dtype=object),
        "notices": np.array([list(map(printable, notices_of(ecg)))], dtype=object),
    }
    file = io.BytesIO()
    savemat(file, variables, do_compression=True, oned_as="column")  # type: ignore[arg-type]
    return _DESCRIPTION + file.getvalue()[len(_DESCRIPTION) :]
