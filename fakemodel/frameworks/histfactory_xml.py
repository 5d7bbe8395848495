"""Reading HistFactory's XML, as TRExFitter and HistFitter write it. pyhf does the work."""

import os
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from fakemodel.errors import InputError
from fakemodel.support.extras import require
from fakemodel.support.files import PathLike, source_name
from fakemodel.support.json_documents import Json
from fakemodel.support.wording import printable


def _with_exact_luminosity_fixed(spec: Any) -> Json:
    for entry in (entry for own in spec["measurements"] for entry in own["config"]["parameters"]):
        if entry["name"] == "lumi" and not any(entry["sigmas"]):
            value = entry["inits"][0]
            entry |= {"sigmas": [1.0], "bounds": [[0, 2 * value]], "fixed": True}
    return dict(spec)


def workspace_of_xml(path: PathLike) -> Json:
    """Its paths start from where hist2workspace ran: here, the folder of the file, or one of the two above that."""
    require("uproot", "events")
    from pyhf import readxml

    missing: list[str] = []
    for folder in (*Path(path).absolute().parents[:3], Path.cwd()):
        try:
            return _with_exact_luminosity_fixed(
                readxml.parse(os.fspath(path), folder, validation_as_error=False)
            )
        except FileNotFoundError as error:
            missing.append(str(error.filename or error))
        except ParseError as error:
            raise InputError(
                f"{source_name(path)}: it or one of its channels is no valid XML: {error}"
            ) from None
        except Exception as error:  # pyhf meets a wrong file with exceptions of every kind
            cause = printable(" ".join(str(error).split())[:300])
            raise InputError(
                f"{source_name(path)}: pyhf cannot read it as HistFactory's XML: {cause}"
            ) from None
        finally:
            readxml.clear_filecache()
    raise InputError(f"{source_name(path)}: it names a file that is not there: {printable(missing[0][:300])}")
