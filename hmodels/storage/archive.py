"""Write and read saved results: a zip file of one JSON manifest and NumPy arrays."""

import io
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hmodels._errors import ArgumentError, FileFormatError, HmodelsError
from hmodels._types import Array
from hmodels._version import __version__
from hmodels.fitted.record import Fit, with_cache_filled
from hmodels.storage.codec import Decoder, Encoder
from hmodels.storage.earlier import EarlierFit, upgraded
from hmodels.storage.migrations import MIGRATIONS
from hmodels.storage.schema import VERSION

_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(LookupError, ValueError, TypeError, AttributeError),
)


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    encode = Encoder()
    manifest = {
        "format": "hmodels",
        "version": VERSION,
        "written_by": __version__,
        "results": encode(with_cache_filled(fit)),
    }
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"There is no folder {str(target.parent)!r} to save in."
        )
    if target.exists() and not (target.is_file() or target.is_dir()):
        raise ArgumentError(
            f"{os.fspath(path)!r} is a pipe, a socket or a device, which save() will "
            "not replace. Give the path of an ordinary file."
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


def _write(file: BinaryIO, manifest: dict[str, Any], arrays: list[Array]) -> None:
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("manifest.json", json.dumps(manifest, allow_nan=False))
        for number, array in enumerate(arrays):
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def load(path: str | os.PathLike[str], namespace: Mapping[str, Any]) -> Fit:
    name = repr(os.fspath(path))
    with open(path, "rb") as file:
        starts_as_zip = file.read(2) == b"PK"
        try:
            with zipfile.ZipFile(file) as archive:
                return _read(archive, name, namespace)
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


def _read(archive: zipfile.ZipFile, name: str, namespace: Mapping[str, Any]) -> Fit:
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
    found = decode(saved)
    fit: Fit = upgraded(found) if isinstance(found, EarlierFit) else found
    if decode.used_namespace and fit.has_rows:
        _check_same_fit(fit)
    return fit


def _check_same_fit(fit: Fit) -> None:
    saved, deviance = fit.estimate.statistics, fit.deviance_of_rows(fit.family)
    size = saved["null_deviance"] + saved["deviance"]
    if abs(deviance - saved["deviance"]) > 1e-6 * size + 1e-12:
        raise ArgumentError(
            "What namespace holds does not reproduce the saved fit. Pass the same "
            "functions that the model was fitted with."
        )
