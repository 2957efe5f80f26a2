"""Looking for users' files. One that is there but cannot be read is never taken as absent."""

from pathlib import Path

from vfcortex.errors import InputError

FETCH = "Fetch or restore it (in a DataLad data set, with datalad get)"


def is_present(path: Path) -> bool:
    """Whether a file or folder exists.

    Raises
    ------
    InputError
        If it is a link that leads nowhere, as to content that DataLad has not fetched.
    """
    if path.is_symlink() and not path.exists():
        raise InputError(path, f"is a link to {path.readlink()}, which is not there", FETCH)
    return path.exists()


def listing(folder: Path) -> list[Path]:
    """A folder's entries, sorted, without hidden ones. A folder that is absent has none."""
    if not (is_present(folder) and folder.is_dir()):
        return []
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        cause = f"cannot be read ({error.strerror})"
        raise InputError(folder, cause, "Check its permissions") from error
    # Office programs keep a ~$ file beside each one that is open.
    return [path for path in paths if not path.name.startswith((".", "~$"))]
