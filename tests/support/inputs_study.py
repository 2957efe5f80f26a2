"""A study of names, sidecars and headers, with no anatomy and no signal. It takes milliseconds."""

import json

import nibabel as nib
import numpy as np
import pandas as pd

from vfcortex.measuring.finding import find_study
from vfcortex.measuring.inspection import inspect
from vfcortex.measuring.settings import Settings
from vfcortex.measuring.study import Study

RAW = "sub-a/func"
PREP = "derivatives/fmriprep"
DERIVED = f"{PREP}/sub-a/func"


def blocks(**columns):
    """Twelve blocks of 13 s, with a rest after every third. The last ends at 238 s."""
    onsets = [15.0 * (slot + 1) for slot in range(16) if slot % 4 != 3]
    levels = {"spatial_frequency": [0.3, 3] * 6, "contrast": [1, 0.422, 0.075] * 4}
    return pd.DataFrame({"onset": onsets, "duration": 13.0, **levels}).assign(**columns)


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(sep="\t", index=False, na_rep="n/a")
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    return path


def add_run(folder, name, events=blocks, *, volumes=128, header_tr=2, space="T1w", **sidecar):
    """Write a run of sub-a at a TR of 2 s. ``events`` may be a table, text, or None."""
    stem = folder / DERIVED / f"sub-a_{name}_space-{space}_desc-preproc_bold"
    write(stem.with_suffix(".json"), {"RepetitionTime": 2} | sidecar)
    image = nib.Nifti1Image(np.zeros((2, 2, 2, volumes), "i2"), np.eye(4))
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = header_tr
    image.to_filename(stem.with_suffix(".nii"))
    path = folder / RAW / f"sub-a_{name}_events.tsv"
    return path if events is None else write(path, events() if callable(events) else events)


def add_log(events, seconds, ending, *, stimuli=1):
    """The presenter's log of a run of 256 s that ended after so many seconds."""
    rows = [(-9, "ready", None), *((t, "pulse", None) for t in range(0, int(seconds), 2))]
    rows += [*[(15, "stimulus", None)] * stimuli, (seconds, "end", ending)]
    log = events.with_name(events.name.replace("_events", "_presentation"))
    write(log, pd.DataFrame(rows, columns=["onset", "event", "value"]).assign(duration=0))
    setup = {"RunDuration": 256, "RepetitionTime": 2, "DummyPulses": 0, "RefreshRate": 60}
    flags = {"DummyVolumesSaved": False, "VerticalSync": True, "Emulated": False}
    write(log.with_suffix(".json"), setup | flags | {"FormatVersion": 1})


def account(folder, **settings):
    return find_study(Study(folder, Settings(**settings)))


def inspected(folder, **settings):
    """The inspection of the first visit, without the complaint that it has no anatomy."""
    found = inspect(account(folder, **settings).visits[0])
    found.problems = [p for p in found.problems if "no FreeSurfer subject" not in p.cause]
    return found


def problems(folder, **settings):
    return "\n".join(map(str, inspected(folder, **settings).problems))
