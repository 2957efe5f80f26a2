"""A BIDS study with known truth, as fMRIPrep and FreeSurfer would have left it."""

import io
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from vfcortex.arrays import Array, StrPath
from vfcortex.errors import InputError, listed
from vfcortex.feedback import track
from vfcortex.io.images.surfaces import HEMISPHERES
from vfcortex.io.stored.atomic import write_bytes, write_text
from vfcortex.io.stored.results import write_result
from vfcortex.io.stored.sidecar import describe, read_json, write_json
from vfcortex.io.tables.writing import to_text
from vfcortex.models.design import Aperture
from vfcortex.models.glm.slope import slope_column
from vfcortex.simulate.anatomy import SimulatedHemisphere, simulate_hemisphere, smooth_field
from vfcortex.simulate.files import write_gifti, write_surfaces
from vfcortex.simulate.noise import head_motion, scanner_noise
from vfcortex.simulate.people import Conditions, Defect, Person, Session
from vfcortex.simulate.responses import EFFECTS, FREQUENCIES, Tissue, draw_tissue, haemodynamics
from vfcortex.simulate.variation import variation_named
from vfcortex.stimulus.apertures import ring_and_wedge
from vfcortex.stimulus.sequences import sequence
from vfcortex.version import __version__

PROTOCOLS = ("gratings", "ncsf", "psft", "clinical", "prf")
FIRST_DAY = date(2025, 1, 13)
# Degrees: the reach of the stimulus in Chow-Wing-Bom et al. (2025).
RADIUS = 20.0
# What BIDS has no name for. The tasks' sidecars describe raw images, which are not simulated.
_NOT_BIDS = ("perimetry", "*_gaze.tsv", "task-*_aperture.*", "task-*_bold.json")
_README = """\
A SIMULATED study, written by vfcortex. It holds no real person's data.

There are no raw images: the runs are in derivatives/fmriprep, as fMRIPrep would have left them.
The true position and response of each vertex are in derivatives/truth.
"""


@dataclass(frozen=True, eq=False)
class _Subject:
    """What all of a person's runs share. ``lateness`` is their HRF's, in seconds."""

    folder: Path
    conditions: Conditions
    hemispheres: list[SimulatedHemisphere]
    truth: pd.DataFrame
    intensity: list[Array]
    lateness: float


def _aperture(conditions: Conditions) -> Aperture:
    return ring_and_wedge(tr=conditions.tr, radius=RADIUS, pixels=81)


def participants(people: Sequence[Person]) -> pd.DataFrame:
    """The study's ``participants.tsv``."""
    return pd.DataFrame(
        {"participant_id": f"sub-{p.label}", "group": p.group, "age": p.age, "site": "simulated"}
        | dict(p.details)
        for p in people
    )


def start_study(folder: StrPath, people: Sequence[Person], conditions: Conditions) -> None:
    """Write the files at the top of the study. A folder that holds anything else is refused."""
    folder = Path(folder)
    description = folder / "dataset_description.json"
    ours = description.is_file() and read_json(description).get("Simulated") is True
    if folder.exists() and not ours and (folder.is_file() or any(folder.iterdir())):
        raise InputError(folder, "is not empty, and not a simulated study", "Choose a new folder")
    tasks = {task for person in people for session in person.sessions for task in session.runs}
    if unknown := sorted(tasks - set(PROTOCOLS)):
        raise InputError(listed(unknown), "cannot be simulated", f"Choose {listed(PROTOCOLS)}")
    variation_named(conditions.variation)
    about = {"Name": "SIMULATED vfcortex study", "BIDSVersion": "1.10.0", "Simulated": True}
    about["GeneratedBy"] = [{"Name": "vfcortex simulate", "Version": __version__}]
    write_json(description, about)
    write_text(folder / "README", _README)
    write_text(folder / ".bidsignore", "".join(f"{pattern}\n" for pattern in _NOT_BIDS))
    derivative = about | {"DatasetType": "derivative"}
    write_json(folder / "derivatives" / "fmriprep" / description.name, derivative)
    write_text(folder / "participants.tsv", to_text(participants(people)))
    for task in tasks:
        fields = {"TaskName": task, "RepetitionTime": conditions.tr, "StimulusRadius": RADIUS}
        write_json(folder / f"task-{task}_bold.json", fields | {"Manufacturer": "Simulated"})
    if "prf" in tasks:
        aperture, packed = _aperture(conditions), io.BytesIO()
        np.savez_compressed(packed, aperture=aperture.frames)
        write_bytes(folder / "task-prf_aperture.npz", packed.getvalue())
        write_json(folder / "task-prf_aperture.json", {"ApertureWidth": aperture.width})


def write_person(folder: StrPath, person: Person, conditions: Conditions, seed: int = 0) -> None:
    """Write one person's anatomy, runs and truth. They depend on the seed and the label alone."""
    folder, name = Path(folder), f"sub-{person.label}"
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    hemispheres = [
        simulate_hemisphere(h, rng, level=conditions.mesh_level, atlas_error=conditions.atlas_error)
        for h in HEMISPHERES
    ]
    for hemisphere in hemispheres:
        write_surfaces(folder / "derivatives/fmriprep/sourcedata/freesurfer" / name, hemisphere)
    truth = pd.concat([hemisphere.truth for hemisphere in hemispheres], ignore_index=True)
    intensity = [900 * np.exp(0.08 * smooth_field(h.mesh.middle, 30, rng)) for h in hemispheres]
    if conditions.sinus:
        under = truth[(truth["hemi"] == "lh") & (truth["y"] > 0)]
        intensity[0][under.loc[under["eccentricity"].between(3.5, 12), "vertex"]] *= 0.25
    lateness = conditions.hrf_shift + rng.normal(0, 0.4)
    subject = _Subject(folder, conditions, hemispheres, truth, intensity, lateness)
    variation = variation_named(conditions.variation)
    tissue = draw_tissue(truth, person.age, variation, rng)
    eyes = {eye: tissue.varied(variation.eye(rng, EFFECTS)) for eye in conditions.eyes}
    visits = []
    for number, session in enumerate(person.sessions, 1):
        _write_session(subject, eyes, Path(name, f"ses-{number}"), session, rng.spawn(1)[0])
        when = FIRST_DAY + timedelta(days=session.day)
        visits.append({"session_id": f"ses-{number}", "acq_time": f"{when}T10:00:00"})
    write_text(folder / name / f"{name}_sessions.tsv", to_text(pd.DataFrame(visits)))


def _runs(session: Session, eyes: Sequence[str]) -> Iterator[tuple[str, str, int]]:
    for task, count in session.runs.items():
        for eye in eyes[:1] if task == "prf" else eyes:
            yield from ((task, eye, number) for number in range(1, count + 1))


def _write_session(
    subject: _Subject,
    eyes: Mapping[str, Tissue],
    place: Path,
    session: Session,
    rng: np.random.Generator,
) -> None:
    prefix, truth, today = "_".join(place.parts), subject.truth.copy(), {}
    variation = variation_named(subject.conditions.variation)
    day = variation.day(rng, EFFECTS)
    for eye, tissue in eyes.items():
        today[eye] = tissue.varied(day + variation.scan(rng, EFFECTS))
        vision = truth[f"{eye}_vision"] = tissue.vision(session.defects.get(eye))
        slopes = today[eye].slope(FREQUENCIES) * (vision * tissue.lit(RADIUS))[:, None]
        truth[[f"{eye}_{slope_column(f)}" for f in FREQUENCIES]] = slopes
    path = subject.folder / "derivatives" / "truth" / place / f"{prefix}_truth.tsv"
    write_result(path, truth.round(4), "truth", describe("truth", Simulated=True))
    for task, eye, number in _runs(session, subject.conditions.eyes):
        stem = place / "func" / f"{prefix}_task-{task}"
        stem = stem.with_name(stem.name + ("" if eye == "OU" else f"_acq-{eye}"))
        response = _respond(subject, today[eye], session.defects.get(eye), task, stem, number)
        _write_run(subject, response, f"{stem}_run-{number}", rng)


def _respond(
    subject: _Subject, tissue: Tissue, defect: Defect | None, task: str, stem: Path, number: int
) -> Array:
    """Write a run's events, and return its noise-free (vertex, volume) percent change."""
    tr = subject.conditions.tr
    if task == "prf":
        heights = tissue.mapped(_aperture(subject.conditions), defect)
        onsets = tr * np.arange(heights.shape[1])
        each = haemodynamics(onsets, np.full(len(onsets), tr), onsets + tr / 2, subject.lateness)
        return np.asarray(heights @ each)
    run = sequence(task, run=number)
    write_text(subject.folder / f"{stem}_run-{number:02}_events.tsv", to_text(run.events))
    shown = run.events[["spatial_frequency", "contrast"]].to_numpy()
    gratings, which = np.unique(shown, axis=0, return_inverse=True)
    frequencies, contrasts = gratings.T
    if task in ("ncsf", "clinical"):
        heights = tissue.near_threshold(frequencies, contrasts)
    else:
        heights = tissue.gratings(frequencies, contrasts, subject.conditions.saturating)
    heights = heights * (tissue.vision(defect) * tissue.lit(RADIUS))[:, None]
    onsets, durations = run.events[["onset", "duration"]].to_numpy().T
    times = tr * (np.arange(np.ceil(run.duration / tr)) + 0.5)
    each = haemodynamics(onsets, durations, times, subject.lateness)
    return np.asarray(heights @ (np.eye(len(gratings))[:, which.ravel()] @ each))


def _write_run(subject: _Subject, response: Array, stem: str, rng: np.random.Generator) -> None:
    conditions, folder = subject.conditions, subject.folder / "derivatives" / "fmriprep"
    confounds = head_motion(response.shape[1], conditions.tr, conditions.spikes, rng)
    write_text(folder / f"{stem}_desc-confounds_timeseries.tsv", to_text(confounds))
    meshes = [hemisphere.mesh for hemisphere in subject.hemispheres]
    points = np.concatenate([mesh.middle for mesh in meshes])
    noise = scanner_noise(points, confounds, conditions.tr, conditions.noise, rng)
    parts = np.split(noise, [meshes[0].n_vertices])
    for mesh, percent, intensity in zip(meshes, parts, subject.intensity, strict=True):
        own = (subject.truth["hemi"] == mesh.name).to_numpy()
        vertices = subject.truth["vertex"].to_numpy()[own]
        # Under a sinus the signal is faint, and says nothing of the cortex.
        percent[vertices] += response[own] * (intensity[vertices] > 450)[:, None]
        name = f"{stem}_hemi-{mesh.name[0].upper()}_space-fsnative_bold"
        bold = np.rint(intensity[:, None].astype(np.float32) * (1 + percent / 100))
        write_gifti(folder / f"{name}.func.gii", mesh.name, bold)
        fields = {"RepetitionTime": conditions.tr, "SliceTimingCorrected": True}
        write_json(
            folder / f"{name}.json", fields | {"StartTime": conditions.tr / 2, "Simulated": True}
        )


def simulate_study(
    folder: StrPath, people: Sequence[Person], conditions: Conditions, seed: int = 0
) -> Path:
    """Write a whole study, with its truth under ``derivatives/truth``."""
    start_study(folder, people, conditions)
    for person in track(people, "Simulating people"):
        write_person(folder, person, conditions, seed)
    return Path(folder)
