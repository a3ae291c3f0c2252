"""One self-contained `report.html`, with its tables as CSV and its figures as SVG beside it."""

from __future__ import annotations

import base64
import functools
import io
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from appliance import __version__
from appliance.core.cells import as_cell
from appliance.core.errors import InputError
from appliance.core.events import KINDS
from appliance.recording.format import EVENTS, HEADER, SAMPLES
from hw.errors import require

if TYPE_CHECKING:
    from pandas import DataFrame

REPORT = "report.html"
KIND_COLOURS = {kind.name: kind.colour for kind in KINDS}
_ROWS_SHOWN = 40
# Text stays text, so that it can be edited and any script shows; ids are the same in every run.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "pupilbox"}
_OWNER = re.compile(r'<meta name="file" content="(\w[\w.-]*) ([^"]*)">')
_STYLE = """
body { max-width: 56rem; margin: auto; padding: 1rem; font: 15px/1.5 system-ui, sans-serif;
  color: #1b2028; background: #fff }
h2 { margin-top: 2rem; border-bottom: 1px solid #dde1e7 }
figure { margin: 1rem 0; overflow-x: auto } img { max-width: 100% }
figcaption, dt, footer { color: #626b79 } footer { margin-top: 2rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px }
th, td { padding: .2rem .6rem; border-bottom: 1px solid #dde1e7; text-align: right }
th:first-child, td:first-child { text-align: left; min-width: 6.5em; overflow-wrap: anywhere }
th { vertical-align: bottom } td img { display: block; min-width: 6rem }
dl { display: grid; grid-template-columns: auto 1fr; gap: .2rem 1.5rem } dd { margin: 0 }
.warning { padding: .5rem .8rem; border-left: 4px solid #b3261e; background: #fcefee }
"""


def new_figure(
    rows: int = 1, columns: int = 1, height_in: float = 3.2, **sharing: Any
) -> tuple[Any, Any]:
    """Return a figure as wide as the report, and its axes as rows by columns."""
    figure = require("matplotlib.figure", "analysis").Figure((8.6, height_in), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **sharing)
    for one in axes.flat:
        one.spines[["top", "right"]].set_visible(False)
    return figure, axes


def label(text: str) -> str:
    """Return a user's text for a figure, which would take $ for a formula and hide a first _."""
    text = " ".join(text.split())
    text = (text if len(text) <= 40 else f"{text[:39]}\u2026").replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


class Report:
    """Collects parts in order. All text is escaped, and nothing is written before `write`."""

    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts: list[str] = []
        self._files: dict[str, Callable[[], Iterable[bytes]]] = {}

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def warning(self, text: str) -> None:
        self._parts.append(f'<p class="warning">{escape(text)}</p>')

    def facts(self, facts: Mapping[str, object]) -> None:
        rows = (
            f"<dt>{escape(name)}</dt><dd>{escape(str(fact))}</dd>" for name, fact in facts.items()
        )
        self._parts.append(f"<dl>{''.join(rows)}</dl>")

    def data(self, name: str, table: DataFrame) -> None:
        """Save a table as `name`.csv without showing it."""
        content = _csv(table)
        self._files[f"{name}.csv"] = lambda: [content]

    def long_data(self, name: str, parts: Callable[[], Iterable[DataFrame]]) -> None:
        """Save a table too long to hold as `name`.csv. Its `parts` are made as they are written."""
        self._files[f"{name}.csv"] = lambda: (_csv(one, n == 0) for n, one in enumerate(parts()))

    def table(
        self, name: str, table: DataFrame, caption: str, columns: Sequence[str] | None = None
    ) -> None:
        """Show a table, or only its `columns`, and save all of it as `name`.csv."""
        self.data(name, table)
        shown = table if columns is None else table[list(columns)]
        unused = [one for one in ("session", "group") if one in shown and not any(shown[one])]
        cut = f"The first {_ROWS_SHOWN} of {len(table)} rows. " if len(table) > _ROWS_SHOWN else ""
        self.shown(shown.drop(columns=unused).head(_ROWS_SHOWN), f"{caption} {cut}({name}.csv)")

    def shown(self, table: DataFrame, caption: str) -> None:
        """Show a whole table without saving it."""
        table = table.rename(columns=lambda name: str(name).replace("_", " "))  # so heads can wrap
        self._show(table.to_html(index=False, border=0, na_rep="", float_format=_short), caption)

    def photo(self, jpeg: bytes, caption: str) -> None:
        self._show(_image(jpeg, caption, "jpeg"), caption)

    def figure(self, name: str | None, figure: Any, caption: str) -> None:
        """Show a matplotlib figure, and save it as `name`.svg if it has a name."""
        svg = _svg(figure)
        if name:
            self._files[f"{name}.svg"] = lambda: [svg]
        self._show(_image(svg, caption), f"{caption} ({name}.svg)" if name else caption)

    def gallery(
        self, table: DataFrame, pictures: Sequence[bytes], remarks: Sequence[str], caption: str
    ) -> None:
        """Show every row of a table with a small SVG picture, and under it any warning."""
        heads = "".join(f"<th>{escape(name)}</th>" for name in table)
        rows = [f"<tr>{heads}<th></th></tr>"]
        for cells, svg, remark in zip(
            table.astype(object).fillna("").to_numpy(), pictures, remarks, strict=True
        ):
            texts = (escape(cell if isinstance(cell, str) else _short(cell)) for cell in cells)
            picture = _image(svg, "The pupil") if svg else ""
            rows.append(f"<tr><td>{'</td><td>'.join(texts)}</td><td>{picture}</td></tr>")
            if remark:
                span = f'colspan="{len(cells) + 1}" class="warning"'
                rows.append(f"<tr><td {span}>{escape(remark)}</td></tr>")
        self._show(f"<table>{''.join(rows)}</table>", caption)

    def write(self, out: Path) -> Path:
        """Write everything into a folder, and return the report's path.

        Only an earlier report's files are replaced. Those of one with the same title all go, so
        that no table of an old run lies among the new ones.
        """
        assert not {SAMPLES, EVENTS} & set(self._files), "those are a recording's"
        try:
            earlier = _earlier(out / REPORT)
            for name in (*self._files, REPORT):
                if (out / name).exists() and name not in earlier:
                    raise InputError(
                        f"{out / name} is not from an earlier report, and is kept. "
                        "Give another folder."
                    )
            own = dict.fromkeys((*self._files, REPORT), self._title)
            others = {name: title for name, title in earlier.items() if title != self._title}
            page, stale = self._page(others | own), earlier.keys() - others.keys() - own.keys()
            out.mkdir(parents=True, exist_ok=True)
            (out / REPORT).write_bytes(page.encode(errors="replace"))
            for name, parts in self._files.items():
                with (out / name).open("wb") as file:
                    file.writelines(parts())
            for name in stale:
                (out / name).unlink(missing_ok=True)
        except OSError as error:
            raise InputError(
                f"{out} cannot be written ({error.strerror}). Give another folder."
            ) from error
        return out / REPORT

    def _page(self, owners: Mapping[str, str]) -> str:
        files = (f'<meta name="file" content="{name} {title}">' for name, title in owners.items())
        return (
            '<!doctype html><html lang="en"><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"{''.join(files)}<title>{self._title}</title><style>{_STYLE}</style><h1>{self._title}</h1>\n"
            + "\n".join(self._parts)
            + f"\n<footer>Made by pupilbox {__version__}.</footer></html>\n"
        )

    def _show(self, html: str, caption: str) -> None:
        self._parts.append(f"<figure>{html}<figcaption>{escape(caption)}</figcaption></figure>")


def _csv(table: DataFrame, header: bool = True) -> bytes:
    guarded = functools.cache(as_cell)  # a long table repeats a few texts
    safe = table.rename(columns=guarded)
    for column in safe.select_dtypes(exclude=["number", "bool"]):
        safe[column] = safe[column].map(lambda c: guarded(c) if isinstance(c, str) else c)
    text: str = safe.to_csv(index=False, header=header)
    return text.encode(errors="replace")


def _svg(figure: Any) -> bytes:
    drawn = io.BytesIO()
    with require("matplotlib", "analysis").rc_context(_SVG), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        figure.savefig(drawn, format="svg", metadata={"Date": None})
    return re.sub(rb"[\x00-\x08\x0b-\x1f]", b"", drawn.getvalue())  # XML forbids them


def _image(data: bytes, text: str, kind: str = "svg+xml") -> str:
    source = f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
    return f'<img src="{source}" alt="{escape(text)}">'


def _short(number: float) -> str:
    return f"{number:.0f}" if 1e4 <= abs(number) < 1e12 else f"{number:.4g}"


def _earlier(report: Path) -> dict[str, str]:
    """Return the files that reports have put in this folder, each with its report's title."""
    found = _OWNER.findall(report.read_text("utf-8", "replace")) if report.is_file() else []
    return {name: title for name, title in found if name not in (HEADER, SAMPLES, EVENTS)}
