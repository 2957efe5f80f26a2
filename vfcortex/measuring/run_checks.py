"""Checking one eye's runs, and describing them in the table ``runs``."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from vfcortex.arrays import Array
from vfcortex.errors import InputError
from vfcortex.field.summarise import Partition
from vfcortex.measuring.loading import LoadedScan
from vfcortex.measuring.results import Results
from vfcortex.measuring.scans import Scan
from vfcortex.models.glm.hrf import Hrf
from vfcortex.quality import copies, judgement
from vfcortex.quality.checks import Check
from vfcortex.quality.signal import sample_of
from vfcortex.quality.split_half import split_half
from vfcortex.quality.timing import best_timing, fit_timing

# Regions of V1 in which the response is timed. The small ones find an island of vision.
_TIMED_LAYOUTS = ("field", "ring", "quadrant", "ring-quadrant")
# What the table ``runs`` takes from the presenter's log.
_LOGGED = ("dropped_frames", "targets", "missed_targets")


@dataclass(eq=False)
class CopyFinder:
    """Remembers the noise of a visit's runs, and refuses a run that repeats an earlier one's."""

    _fingerprints: dict[str, Array] = field(default_factory=dict)

    def check(self, loaded: LoadedScan) -> Check:
        name, own = loaded.scan.files.name, copies.noise_fingerprint(loaded.run.bold)
        others = {run: each for run, each in self._fingerprints.items() if run != name}
        self._fingerprints[name] = own
        for other, fingerprint in others.items():
            if (shared := copies.shared_noise(own, fingerprint)) > copies.MAX_CORRELATION:
                raise InputError(
                    loaded.scan.images.first,
                    f"has the same noise as {other} (r = {shared:.2f}), so the two are copies of "
                    "one acquisition",
                    f"Leave one of them out, as with --exclude {name}",
                )
        return Check("copies", "passed", "No run is a copy of another.", run=name)


def check_runs(
    loaded: Sequence[LoadedScan], v1: Array, sectors: Partition, hrf: Hrf, high_pass: float | None
) -> Results:
    """Motion, signal, timing and the presenter's log. ``v1`` marks its stimulated vertices."""
    places = sectors.sectors
    timed = (places["area"] == "V1") & places["layout"].isin(_TIMED_LAYOUTS)
    members = sectors.members[np.flatnonzero(timed & (places["status"] == "ok"))]
    fits = [
        fit_timing(item.run, members @ item.run.bold, hrf, high_pass)
        for item in (loaded if members.shape[0] else ())
    ]
    together = best_timing(fits) if fits else None
    overall = judgement.check_timing(together)

    rows, checks = [], [overall]
    for index, item in enumerate(loaded):
        row = _describe(item, v1 & ~item.dropout, hrf, high_pass)
        timing = judgement.check_timing(best_timing([fits[index]]) if fits else None)
        found = [
            judgement.check_motion(row["mean_fd"], row["censored"]),
            judgement.check_signal(row["tsnr"], sample_of(item.run.bold), raw=item.raw),
            judgement.check_volumes(item.empty),
            *_check_presentation(item.scan),
        ]
        if timing.status in ("warning", "failed") and timing.severity > overall.severity:
            found.append(timing)
        checks += [replace(check, run=row["run"]) for check in found]
        offset = timing.value if timing.status == "failed" else np.nan
        rows.append(row | {"delay": timing.value, "timing_offset": offset})
    quality = {
        "split_half": pd.Series([row["split_half"] for row in rows]).mean(),
        "delay": overall.value,
        "timing_cost": together.cost if together else np.nan,
    }
    return Results(tables={"runs": pd.DataFrame(rows)}, checks=checks, quality=quality)


def _describe(loaded: LoadedScan, good: Array, hrf: Hrf, high_pass: float | None) -> dict[str, Any]:
    scan, confounds = loaded.scan, loaded.scan.confounds
    motion = dict.fromkeys(("mean_fd", "max_fd", "censored"), np.nan)
    if confounds is not None:
        # The motion estimated for a volume with no brain in it means nothing.
        steps = confounds.displacement[1:][~(loaded.empty[1:] | loaded.empty[:-1])]
        censored = confounds.censored | loaded.empty
        motion = {"mean_fd": steps.mean(), "max_fd": steps.max(), "censored": censored.mean()}
    return {
        "run": scan.files.name,
        "task": scan.task,
        "kind": scan.kind,
        "n_volumes": scan.n_volumes,
        "tr": scan.tr,
        **motion,
        "tsnr": np.median(loaded.tsnr[good]) if good.any() else np.nan,
        "split_half": split_half(loaded.run, good, hrf, high_pass),
        "hrf": hrf.name,
        **({name: getattr(log, name) for name in _LOGGED} if (log := scan.presentation) else {}),
    }


def _check_presentation(scan: Scan) -> list[Check]:
    """Missed targets are shown and never judged, since the patient need not respond."""
    if (log := scan.presentation) is None:
        return []
    problems = log.problems(scan.stored_volumes, scan.tr)
    detail = " ".join(problems) or "The stimulus ran as planned."
    return [Check("presentation", "warning" if problems else "passed", detail, log.dropped_frames)]
