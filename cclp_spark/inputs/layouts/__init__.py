"""From the layout that a table was saved in to one row for each event, link or item."""

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.layouts.groups import filled_down, with_properties
from cclp_spark.inputs.layouts.lists import gathered, numbered_columns, opened_lists
from cclp_spark.inputs.layouts.matrix import matrix_cells, melted
from cclp_spark.inputs.layouts.nesting import flattened
from cclp_spark.inputs.layouts.numbering import numbered_items
from cclp_spark.inputs.raw import Table


def reshaped(table: Table) -> Table:
    table = filled_down(flattened(table.pinning(fill_by="")))
    if table.request.role == "items":
        return numbered_items(with_properties(opened_lists(table)))
    layout = table.stated("layout")
    if layout in (None, "lists") and (slots := numbered_columns(table, stated=bool(layout))):
        table = gathered(table, slots).pinning(layout="lists")
    elif layout in (None, "matrix") and (cells := matrix_cells(table, stated=bool(layout))):
        return melted(table, cells).pinning(layout="matrix")
    elif layout not in (None, "rows"):
        cause = f"the columns of {table.label} do not fit the layout {layout}."
        raise InputError(cause, f"Correct {table.request.role}.layout.")
    return opened_lists(table)
