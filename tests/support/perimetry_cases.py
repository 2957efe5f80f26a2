"""Exams and visits with planted defects, written without the readers' help."""

import numpy as np
import pandas as pd
from pydicom import Dataset
from pydicom.dataset import FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian

from vfcortex.field.grid import point_name
from vfcortex.measurement import Measurement

ROWS = {21: (-9, 9), 15: (-15, 15), 9: (-21, 21), 3: (-27, 21)}
RIGHT_EYE = [
    (x, y)
    for y in (21, 15, 9, 3, -3, -9, -15, -21)
    for x in range(ROWS[abs(y)][0], ROWS[abs(y)][1] + 1, 6)
]


def left_half(x, y):
    return x < 0


def nowhere(x, y):
    return False


def field(eye, lost=nowhere):
    """(x, y, dB) as the patient sees it, in a right eye's order; -1 is not seen."""
    side = -1 if eye == "OS" else 1
    return [
        (
            side * x,
            y,
            -1 if lost(side * x, y) or (x, y) == (15, -3) else 33 - (abs(x) + abs(y)) // 6,
        )
        for x, y in RIGHT_EYE
    ]


def write_plain(path, eye, lost=nowhere, *, points=None, deviations=False, **facts):
    table = pd.DataFrame(points or field(eye, lost), columns=["x", "y", "sensitivity"])
    if deviations:
        table["total_deviation"] = table["sensitivity"] - 30
    table["sensitivity"] = [f"{value:g}" if value >= 0 else "<0" for value in table["sensitivity"]]
    path.parent.mkdir(parents=True, exist_ok=True)
    table.assign(**({"eye": eye} if eye else {}), **facts).to_csv(path, index=False)
    return path


def write_wide(path, eye, lost=nowhere, *, layout="visualFields"):
    values = [-2 if value < 0 else value for _, _, value in field(eye, lost)]
    if layout == "UWHVF":
        facts, prefix = {"PatID": "01", "Eye": {"OD": "Right", "OS": "Left"}[eye]}, "Sens_"
    else:
        facts, prefix = {"id": "01", "eye": eye, "date": "2026-03-04"}, "l"
    row = facts | {f"{prefix}{n}": value for n, value in enumerate(values, 1)}
    pd.DataFrame([row]).to_csv(path, index=False)
    return path


def write_opv(path, eye, lost=nowhere, *, points=None, **attributes):
    data = Dataset()
    data.file_meta = FileMetaDataset()
    data.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    data.SOPClassUID, data.SOPInstanceUID = "1.2.840.10008.5.1.4.1.1.80.1", "2.25.1"
    data.MeasurementLaterality = {"OD": "R", "OS": "L"}[eye]
    data.VisualFieldTestPointSequence = []
    for x, y, value in reversed(points or field(eye, lost)):
        point = Dataset()
        point.VisualFieldTestPointXCoordinate, point.VisualFieldTestPointYCoordinate = x, y
        point.StimulusResults = "SEEN" if value >= 0 else "NOT SEEN"
        point.SensitivityValue = max(value, 0)
        data.VisualFieldTestPointSequence.append(point)
    data.update(attributes)
    path.parent.mkdir(parents=True, exist_ok=True)
    data.save_as(path, enforce_file_format=True)
    return path


def visit(eyes, lost=nowhere, *, scored=True, participant="sub-01", seed=0, frequencies=(0.3, 3)):
    """V1 slopes out to 20 degrees, below the floor wherever the field is lost."""
    rng, rows = np.random.default_rng(seed), []
    for eye in eyes:
        places = {
            (x, y) for one in (["OD", "OS"] if eye == "OU" else [eye]) for x, y, _ in field(one)
        }
        for frequency in frequencies:
            for x, y in sorted(places):
                status = (
                    "not-stimulated" if np.hypot(x, y) > 20 else "floor" if lost(x, y) else "ok"
                )
                db = {"ok": rng.uniform(-2, 2), "floor": -26}.get(status, np.nan)
                row = {"eye": eye, "spatial_frequency": frequency, "sector": point_name(x, y)}
                scores = {"deviation": db, "p": {"ok": 0.5, "floor": 1e-4}.get(status, np.nan)}
                rows.append(
                    row
                    | {"value": 2 * 10 ** (db / 20), "status": status}
                    | (scores if scored else {})
                )
    sectors = pd.DataFrame(rows).assign(
        participant_id=participant, area="V1", mapping="atlas", metric="slope", layout="24-2"
    )
    info = {"participant_id": participant, "date": "2026-03-14", "stimulus_radius": 20.0}
    return Measurement(sectors, info=info)
