"""Writing simulated data as FreeSurfer and fMRIPrep write real data."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pybase64
from isal import isal_zlib

from vfcortex.arrays import Array
from vfcortex.io.stored.atomic import replacing, write_bytes
from vfcortex.simulate.anatomy import SimulatedHemisphere

# The centre of the anatomical scan. Real ones are never at the origin.
C_RAS = (4.0, 21.0, -13.0)
_VOLUME = {
    "head": np.array([2, 0, 20]),
    "valid": "1  # volume info valid",
    "filename": "simulated",
    "volume": np.array([256, 256, 256]),
    "voxelsize": np.ones(3),
    "xras": np.array([-1.0, 0, 0]),
    "yras": np.array([0, 0, -1.0]),
    "zras": np.array([0, 1.0, 0]),
    "cras": np.array(C_RAS),
}
_GIFTI = """<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE GIFTI SYSTEM "http://www.nitrc.org/frs/download.php/115/gifti.dtd">
<GIFTI Version="1.0" NumberOfDataArrays="{count}"><MetaData>
<MD><Name>AnatomicalStructurePrimary</Name><Value>{side}</Value></MD>
<MD><Name>Description</Name><Value>Simulated by vfcortex</Value></MD>
</MetaData><LabelTable/>
{arrays}</GIFTI>
"""
_ARRAY = (
    '<DataArray Intent="NIFTI_INTENT_TIME_SERIES" DataType="NIFTI_TYPE_FLOAT32" '
    'ArrayIndexingOrder="RowMajorOrder" Dimensionality="1" Dim0="{size}" '
    'Encoding="GZipBase64Binary" Endian="LittleEndian" ExternalFileName="" ExternalFileOffset="">'
    "<MetaData/><Data>{data}</Data></DataArray>\n"
)


def write_surfaces(subject: Path, hemisphere: SimulatedHemisphere) -> None:
    mesh = hemisphere.mesh
    surfaces = {"white": hemisphere.white, "pial": hemisphere.pial, "sphere.reg": 100 * mesh.sphere}
    for name, points in surfaces.items():
        with replacing(subject / "surf" / f"{mesh.name}.{name}") as scratch:
            nib.freesurfer.write_geometry(
                scratch, points, mesh.faces, "simulated by vfcortex", _VOLUME
            )


def write_gifti(path: Path, hemi: str, bold: Array) -> None:
    """Write (vertex, volume) data. nibabel's writer compresses hard, and is much slower."""
    arrays = "".join(
        _ARRAY.format(
            size=len(bold), data=pybase64.b64encode_as_string(isal_zlib.compress(volume, 1))
        )
        for volume in np.ascontiguousarray(bold.T, "<f4")
    )
    side = "CortexLeft" if hemi == "lh" else "CortexRight"
    write_bytes(path, _GIFTI.format(count=bold.shape[1], side=side, arrays=arrays).encode())
