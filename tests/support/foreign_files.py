"""Files as MATLAB, SamSrf, FreeSurfer and neuropythy write them."""

import h5py
import nibabel as nib
import numpy as np
from scipy.io import savemat

_CLASSES = {"float64": "double", "float32": "single"}


def save_struct(path, name, fields, version="7.3"):
    """Save a structure of matrices, strings and cell arrays of strings (given as lists)."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if version == "7":
        cells = {k: np.array(v, object)[:, None] for k, v in fields.items() if isinstance(v, list)}
        savemat(path, {name: fields | cells}, do_compression=True)
        return path
    with h5py.File(path, "w", userblock_size=512) as file:
        struct = file.create_group(name)
        struct.attrs["MATLAB_class"] = np.bytes_("struct")
        for field, value in fields.items():
            _store(struct, field, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def _store(group, name, value):
    if isinstance(value, list):
        store = group.file.require_group("#refs#")
        cells = [_store(store, f"{name}{i}", item).ref for i, item in enumerate(value)]
        data, kind = np.array([cells], h5py.ref_dtype), "cell"
    elif isinstance(value, str):
        data, kind = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None], "char"
    else:
        data = np.atleast_2d(value).T
        kind = _CLASSES.get(data.dtype.name, data.dtype.name)
    node = group.create_dataset(name, data=data)
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def save_srf(path, hemisphere, rows, *, roi=None, version="7.3", **more):
    """``rows`` maps each name to a value a vertex. ``roi`` is the vertices to keep, from 0."""
    data = np.array(list(rows.values()), np.float32)
    fields = {"Version": 7.13, "Hemisphere": hemisphere, "Values": list(rows), "Data": data}
    if roi is not None:
        fields |= {"Data": data[:, roi], "Roi": np.asarray(roi, float)[:, None] + 1}
    return save_struct(path, "Srf", fields | more, version)


def save_overlay(path, values):
    """Save a value a vertex, or (vertex, frame), in the format that the name's ending implies."""
    path.parent.mkdir(parents=True, exist_ok=True)
    values = np.asarray(values, np.float32)
    # FreeSurfer's tools put vertices on the first axis, and neuropythy on the third.
    block = values[:, None, None] if values.ndim > 1 else values[None, None]
    block = block[..., 0] if block.shape[3:] == (1,) else block
    if path.suffix in (".mgh", ".mgz"):
        nib.MGHImage(block, np.eye(4)).to_filename(path)
    elif ".nii" in path.name:
        nib.Nifti1Image(block, np.eye(4)).to_filename(path)
    elif path.suffix == ".gii":
        frames = np.atleast_2d(values.T)
        nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(f) for f in frames]).to_filename(path)
    else:
        nib.freesurfer.write_morph_data(path, values)
    return path
