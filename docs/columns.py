"""Write the manual's reference to columns from their declarations: ``python docs/columns.py``."""

from pathlib import Path

from vfcortex import columns

PAGE = Path(__file__).with_suffix(".md")
# Each file of declarations, in the order of the page.
TOPICS = {
    "sectors": "The sector table",
    "norms": "Scores and norms",
    "visit": "A visit's other tables",
    "field": "Atlas and agreement with perimetry",
    "inputs": "Inputs and perimetry",
    "progress": "Progress",
    "cohort": "Cohorts",
    "trial": "Trials",
    "models": "Fits, observer and simulation",
    "stimulus": "Stimuli",
}
_INTRODUCTION = """# Columns

<!-- Generated from vfcortex/columns by docs/columns.py. -->

Units are in brackets, and `*` stands for any text. Each table's sidecar gives its columns' types.
"""


def _item(column: columns.Column) -> str:
    unit = f" ({column.unit})" if column.unit else ""
    meaning = f": {column.meaning}" if column.meaning else ""
    return f"`{' '.join(column.names)}`{unit}{meaning}".rstrip(".")


def _items(table: columns.Table) -> list[str]:
    """Columns whose names explain them share one line."""
    plain = [name for c in table.columns if not (c.unit or c.meaning) for name in c.names]
    explained = [_item(column) for column in table.columns if column.unit or column.meaning]
    return [f"`{' '.join(plain)}`"] * bool(plain) + explained


def page() -> str:
    parts = [_INTRODUCTION]
    tables = sorted(columns.tables().values(), key=lambda table: list(TOPICS).index(table.topic))
    for index, table in enumerate(tables):
        if index == 0 or tables[index - 1].topic != table.topic:
            parts.append(f"## {TOPICS[table.topic]}\n")
        parts.append(f"**{table.title}**. {table.about}".rstrip() + "\n")
        if items := _items(table):
            parts.append("".join(f"- {item}\n" for item in items))
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
