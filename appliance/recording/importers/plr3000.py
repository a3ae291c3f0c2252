"""The NeurOptics PLR-3000's export: a row per record, with its times, diameters and flags."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from appliance.core.cells import Numbers
from appliance.core.errors import InputError
from appliance.core.table import find_table
from appliance.core.trace import Light, Trace
from appliance.recording.importers.options import ReadOptions
from appliance.recording.importers.samples import no_samples, sizes


def is_header(keys: list[str]) -> bool:
    return {"recordid", "pupilmeasured", "datalength"} <= {*keys}


def read(path: Path, options: ReadOptions) -> list[Trace]:
    """Return every record, or those of one eye."""
    table = find_table(path, is_header, "the PLR-3000")
    record, eye, length = map(table.keys.index, ("recordid", "pupilmeasured", "datalength"))
    pulse = table.find("plronset"), table.find("plrpulseduration")
    patient = table.find("patientid", "subjectid")
    numbers, traces = Numbers(path), []
    for line, cells in table.rows():
        values = numbers.convert(cells[length:], [line] * len(cells[length:]))
        while values.size and np.isnan(values[-1]):  # a spreadsheet pads the shorter rows
            values = values[:-1]
        if not values.size or values.size != 1 + 3 * values[0]:
            raise InputError(
                f"{path}, line {line}: the row does not hold as many times, diameters and flags "
                "as its Data Length says. Export it again: a spreadsheet may have cut it."
            )
        time_s, diameter, valid = values[1:].reshape(3, -1)
        if not (np.diff(time_s) > 0).all() or np.isnan(time_s).any():
            raise InputError(f"{path}, line {line}: the times do not rise. Export it again.")
        timing = ["" if column is None or column > length else cells[column] for column in pulse]
        onset_s, duration_s = numbers.convert(timing, [line] * 2).tolist()
        side = "".join(cells[eye : eye + 1]).strip().lower()
        if time_s.size:
            traces.append(
                Trace(
                    time_s,
                    sizes(np.where(valid > 0, diameter, np.nan)),
                    "mm",
                    "diameter",
                    eye=side if side in ("left", "right") else "unknown",
                    lights=(Light(onset_s, duration_s),) if onset_s >= 0 < duration_s else (),
                    record="".join(cells[record : record + 1]).strip(),
                    subject="" if patient is None else cells[patient].strip(),
                )
            )
    numbers.check(commas_are_decimal=True)
    if not traces:
        raise no_samples(path)
    wanted = [trace for trace in traces if trace.eye == options.eye]
    return wanted if wanted and not options.record else traces
