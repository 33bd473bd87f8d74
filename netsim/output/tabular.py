"""Tables as Parquet or CSV, such that text stays text and reads back as it was."""

from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

FORMATS = ("parquet", "csv")
# A spreadsheet would run a cell that begins like this. The guard is an apostrophe, so a cell that
# begins with one is guarded too, and reading can strip exactly one.
_RISKY = ("=", "+", "-", "@", "\t", "\r", "'")


def _guard(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_RISKY) else cell


def _is_text(column: pd.Series) -> bool:
    return not (pd.api.types.is_numeric_dtype(column) or pd.api.types.is_bool_dtype(column))


def column_types(table: pd.DataFrame) -> dict[str, str]:
    return {
        name: "text" if _is_text(column) and column.dtype != "category" else str(column.dtype)
        for name, column in table.items()
    }


def write_table(table: pd.DataFrame, path: Path) -> None:
    if path.suffix == ".parquet":
        table.to_parquet(path, index=False)
        return
    guarded = {_guard(n): c.map(_guard) if _is_text(c) else c for n, c in table.items()}
    arrow = pa.Table.from_pandas(pd.DataFrame(guarded, copy=False), preserve_index=False)
    with path.open("wb") as file:
        # Arrow would put quotes round every name, which line-based tools trip over.
        file.write(
            pd.DataFrame(columns=list(guarded)).to_csv(index=False, lineterminator="\n").encode()
        )
        pyarrow.csv.write_csv(arrow, file, pyarrow.csv.WriteOptions(include_header=False))


def read_table(path: Path, types: dict[str, str]) -> pd.DataFrame:
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    text = [name for name, kind in types.items() if kind in ("text", "category")]
    arrow = {name: "string" if name in text else kind.lower() for name, kind in types.items()}
    table = pyarrow.csv.read_csv(
        path,
        pyarrow.csv.ReadOptions(column_names=list(types), skip_rows_after_names=1),
        pyarrow.csv.ParseOptions(newlines_in_values=True),
        pyarrow.csv.ConvertOptions(column_types=arrow),
    ).to_pandas()
    table = table.astype({name: kind for name, kind in types.items() if name not in text})
    for name in text:
        table[name] = table[name].str.removeprefix("'")
        if types[name] == "category":
            table[name] = pd.Categorical(table[name], table[name].unique())
    return table
