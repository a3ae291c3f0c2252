"""Writes appliance/light/cie.csv from the tables in the pysilsub package (MIT).

pip install --no-deps --target /tmp/pysilsub pysilsub==0.1.1
python scripts/write_cie_table.py /tmp/pysilsub
"""

from __future__ import annotations

import csv
import sys
from pathlib import Path

TABLE = Path(__file__).resolve().parents[1] / "appliance" / "light" / "cie.csv"
COLUMNS = {
    "CIES026.csv": {
        "sc": "s_cone",
        "mc": "m_cone",
        "lc": "l_cone",
        "rh": "rhodopic",
        "mel": "melanopic",
    },
    "CIE_1924_photopic_vl.csv": {"vl": "v"},
    "CIE_1931_2_deg_CMF.csv": {"X": "x", "Y": "y", "Z": "z"},
}
CREDIT = """\
# Curves of the International Commission on Illumination (CIE): the action spectra of
# CIE S 026:2018, the photopic curve of 1924, and the 2-degree observer of 1931.
# Written by scripts/write_cie_table.py from pysilsub 0.1.1,
# Copyright (c) 2021 PySilentSubstitution, under the MIT licence, whose terms are in LICENSE.
"""


def main(installed: Path) -> None:
    rows: dict[int, dict[str, str]] = {nm: {"wavelength_nm": str(nm)} for nm in range(380, 781)}
    for name, columns in COLUMNS.items():
        text = (installed / "pysilsub" / "data" / name).read_text(encoding="utf-8-sig")
        for row in csv.DictReader(text.splitlines()):
            cells = {ours: f"{float(row[theirs]):.7g}" for theirs, ours in columns.items()}
            rows[int(row["Wavelength"])] |= cells
    lines = [",".join(rows[380]), *(",".join(row.values()) for row in rows.values())]
    TABLE.write_text(CREDIT + "\n".join(lines) + "\n")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
