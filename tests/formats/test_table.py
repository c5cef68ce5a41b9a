import csv
import io
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat

from gateway.convert import write
from gateway.ecg.leads import STANDARD_LEADS
from gateway.ecg.patient import Patient
from gateway.ecg.synthetic import synthetic_ecg
from tests.support.cuts import cut

ECG = synthetic_ecg(resolution=4.88)


def columns(ecg, name):
    """The names, times and microvolts, as a user's program would load them."""
    data = write(ecg, name)
    if name == "mat":
        file = loadmat(io.BytesIO(data), simplify_cells=True)
        return list(file["leads"]), file["time"], file["signals"]
    if name == "dat":
        names, table = data.decode().splitlines()[0].split()[2:], np.loadtxt(io.BytesIO(data))
    else:
        (_, *names), *rows = csv.reader(io.StringIO(data.decode()))
        table = np.array([[float(cell or "nan") for cell in row] for row in rows])
    return names, table[:, 0], table[:, 1:]


@pytest.mark.parametrize("name", ["csv", "dat", "mat"])
def test_every_sample_is_kept(name):
    names, times, microvolts = columns(ECG, name)
    assert tuple(names) == STANDARD_LEADS
    np.testing.assert_allclose(times, np.arange(5000) / 500)
    np.testing.assert_allclose(microvolts.T, [trace.samples for trace in ECG.traces], atol=1e-6)


@pytest.mark.parametrize("name", ["csv", "dat", "mat"])
def test_columns_stand_at_their_own_time_and_the_rest_is_absent(name):
    names, _, microvolts = columns(cut(ECG, "3x4+1"), name)
    assert tuple(names) == STANDARD_LEADS
    assert np.isfinite(microvolts[:, 1]).all()
    assert np.flatnonzero(np.isfinite(microvolts[:, 6])).tolist() == list(range(2500, 3750))


def test_a_second_and_different_trace_of_a_lead_gets_its_own_column():
    other = replace(ECG.traces[0], lead="II")
    assert columns(replace(ECG, traces=(ECG.traces[1], other)), "csv")[0] == ["II", "II_2"]


def test_labels_stay_text():
    labels = ("-aVR", '=HYPERLINK("x"),1', "banana\nsplit")
    ecg = replace(ECG, traces=tuple(replace(ECG.traces[0], lead=label) for label in labels))
    assert columns(ecg, "csv")[0] == ["-aVR", '\'=HYPERLINK("x"),1', "banana split"]
    assert columns(ecg, "dat")[0] == ["-aVR", '=HYPERLINK("x"),1', "banana_split"]


def test_mat_describes_the_record_and_does_not_depend_on_the_clock():
    data = write(replace(ECG, patient=Patient("王-17")), "mat")
    file = loadmat(io.BytesIO(data), simplify_cells=True)
    assert [file[key] for key in ("fs", "units", "patient_id", "acquired")] == [
        500,
        "uV",
        "王-17",
        "2025-03-14T09:26:53",
    ]
    assert file["__header__"] == b"MATLAB 5.0 MAT-file, written by ecg-gateway"


def test_mat_has_the_statements_and_notices():
    ecg = replace(ECG, statements=("Réveil", "QT > 500"), confirmed=None, notices=("One.", "Two."))
    file = loadmat(io.BytesIO(write(ecg, "mat")), simplify_cells=True)
    assert (tuple(file["statements"]), tuple(file["notices"])) == (ecg.statements, ecg.notices)
    assert not len(loadmat(io.BytesIO(write(replace(ecg, notices=()), "mat")))["notices"].ravel())
