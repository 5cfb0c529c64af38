"""Write and read saved results: a zip file of one JSON manifest and NumPy arrays."""

import copy
import io
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hmodels._errors import ArgumentError, FileFormatError, HmodelsError
from hmodels._types import Array
from hmodels._version import __version__
from hmodels.results.results import DERIVED, Results
from hmodels.storage.codec import Decoder, Encoder
from hmodels.storage.schema import MIGRATIONS, VERSION

_PARTS = ("source", "estimate", "tuned")
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(LookupError, ValueError, TypeError, AttributeError),
)


def save(results: Results, path: str | os.PathLike[str], remove_data: bool) -> None:
    state = {name: getattr(results, f"_{name}") for name in (*_PARTS, *DERIVED)}
    if remove_data:
        small = copy.copy(results).remove_data()
        state = {name: getattr(small, f"_{name}") for name in state}
    encode = Encoder()
    manifest = {
        "format": "hmodels",
        "version": VERSION,
        "written_by": __version__,
        "results": {name: encode(value) for name, value in state.items()},
    }
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"There is no folder {str(target.parent)!r} to save in."
        )
    # The old file stays whole until the new one is complete.
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                draft.chmod(target.stat().st_mode)
            _write(file, manifest, encode.arrays)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _write(file: Any, manifest: dict[str, Any], arrays: list[Array]) -> None:
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("manifest.json", json.dumps(manifest, allow_nan=False))
        for number, array in enumerate(arrays):
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def load(
    path: str | os.PathLike[str], *, namespace: Mapping[str, Any] | None = None
) -> Results:
    """Read results that :meth:`Results.save` wrote.

    A formula is code, and runs when the results are used, so load only files
    that you trust.

    Parameters
    ----------
    path : str or path
    namespace : dict
        Functions of your own that the formula calls, by the names it uses. A
        selector or a family of your own goes under "selector" or "family".
    """
    name = repr(os.fspath(path))
    with open(path, "rb") as file:
        starts_as_zip = file.read(2) == b"PK"
        try:
            with zipfile.ZipFile(file) as archive:
                return _read(archive, name, namespace or {})
        except HmodelsError:
            raise
        except _DAMAGE as error:
            if not starts_as_zip:
                raise _foreign(name) from None
            raise FileFormatError(
                f"{name} is truncated or damaged ({error}). Copy it again, or save it "
                "anew."
            ) from None


def _foreign(name: str) -> FileFormatError:
    return FileFormatError(
        f"{name} is not an hmodels file. load() reads what save() writes."
    )


def _read(archive: zipfile.ZipFile, name: str, namespace: Mapping[str, Any]) -> Results:
    if "manifest.json" not in archive.namelist():
        raise _foreign(name)
    manifest = json.loads(archive.read("manifest.json"))
    if not isinstance(manifest, dict) or manifest.get("format") != "hmodels":
        raise _foreign(name)
    if manifest["version"] > VERSION:
        raise FileFormatError(
            f"{name} has format version {manifest['version']}, which is newer than "
            f"this release reads ({VERSION}). Upgrade hmodels to "
            f"{manifest.get('written_by')} or later."
        )
    saved = manifest["results"]
    for version in range(manifest["version"], VERSION):
        saved = MIGRATIONS[version](saved)

    def array(number: int) -> Array:
        return np.load(
            io.BytesIO(archive.read(f"arrays/{number}.npy")), allow_pickle=False
        )

    decode = Decoder(array, namespace)
    results = Results(*(decode(saved[part]) for part in _PARTS))
    vars(results).update({f"_{part}": decode(saved[part]) for part in DERIVED})
    if decode.used_namespace and results._source.observations is not None:
        _check_same_fit(results)
    return results


def _check_same_fit(results: Results) -> None:
    source = results._source
    eta = source.fitted(results._estimate.coef)
    deviance = source.procedure.family.deviance(source.data.y, eta, source.data.weights)
    if (
        abs(deviance - results.deviance)
        > 1e-6 * (results.null_deviance + results.deviance) + 1e-12
    ):
        raise ArgumentError(
            "What namespace holds does not reproduce the saved fit. Pass the same "
            "functions that the model was fitted with."
        )
