"""A MATPOWER case: the checked tables of a power grid, and how a `.m` file is read into them.

A case is a struct `mpc` with a base power and matrices that have a row for each bus, generator,
branch and DC line:

    function mpc = case9
    mpc.baseMVA = 100;
    mpc.bus = [
        1  3  0  0  0  0  1  1  0  345  1  1.1  0.9;
        ...

`case_from` checks these fields, whether they come from a script, a `.mat` file or a PYPOWER dict,
and keeps the columns that a DC power flow needs. `parse_script` gets the fields out of a `.m` file
without running it. `matpower.py` makes a system of the resulting `Case`.

A `Source` (see `source.py`) is the file with the user's `options`. Its `error` and `warn` put the
file's name before a message. Its `note` records a remark that only `topocascade inspect` shows.
"""

import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matpowercaseframes.constants import COLUMNS

from topocascade._support.checks import listing
from topocascade._support.types import Array
from topocascade.io.matlab import (
    BadCell,
    NotUnderstood,
    RaggedRow,
    Statement,
    evaluate,
    listed_strings,
    positions,
    split_statements,
)
from topocascade.io.source import Source

USED = {
    "bus": ["BUS_I", "BUS_TYPE", "PD", "GS", "BUS_AREA", "VA"],
    "gen": ["GEN_BUS", "PG", "GEN_STATUS", "PMAX"],
    "branch": ["F_BUS", "T_BUS", "BR_X", "RATE_A", "TAP", "SHIFT", "BR_STATUS", "PF"],
    "dcline": ["F_BUS", "T_BUS", "BR_STATUS", "PF", "PT", "LOSS0", "LOSS1"],
}
"""The columns that are read, by matrix and by MATPOWER's names.

A bus has its number, type, load and shunt conductance in MW, area, and voltage angle in degrees. A
generator has its bus, output, status and largest output. A branch has its from-bus and to-bus,
reactance per unit, rating, tap ratio, phase shift in degrees, status, and solved flow at the
from-bus. A DC line has its flow at each end, and loses LOSS0 + LOSS1 · PF.
"""

PV, REFERENCE, ISOLATED = 2, 3, 4
"""MATPOWER's values of BUS_TYPE for a generator bus, a slack bus and a bus out of service."""

# A matrix may end before these columns, and they are 0 then.
_OPTIONAL = {"bus": [], "gen": ["PMAX"], "branch": ["PF"], "dcline": ["LOSS0", "LOSS1"]}
_MAY_BE_INFINITE = ("RATE_A", "PMAX")
# A solved case has this many columns in its branch matrix, of which the last four are flows.
_SOLVED_WIDTH = 17
# Parts of a grid that extensions of the format define, and that carry power.
_NOT_MODELLED = ("bus3p", "busdc", "dcbus", "shunt", "storage", "switch")


@dataclass(frozen=True)
class Case:
    """A grid's tables, with the columns in `USED`.

    Rows are indexed from 1, and a branch's index becomes its label.

    Attributes:
        bus_labels: What the user calls each bus.
        bus_names: A name for each bus, or None for it, if there are any.
        coordinates: Each bus's x and y, if they are known.
        branch_names: A name for each branch, or None for it, if there are any.
        generator_labels: What the user calls each row of `gen`, if not by its index. None stands
            for a row that is no generator of the user's, and so cannot fail by itself.
        netted: For a pandapower net, the case with each bus's static generation subtracted from its
            load, if that differs. Earlier releases read nets so, and their checkpoints need it.
    """

    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    dcline: pd.DataFrame
    bus_labels: list[Hashable]
    bus_names: list[str | None] | None = None
    coordinates: Array | None = None
    branch_names: pd.Series | None = None
    generator_labels: list[Hashable] | None = None
    netted: "Case | None" = None

    def scaled(self, factor: float) -> "Case":
        """Return the case with all demand, generation and DC transfers multiplied by a factor.

        The generators' limits and the ratings stay. Solved flows no longer hold, and are dropped.
        """
        if factor == 1:
            return self

        def scale(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
            return table.assign(**{column: table[column] * factor for column in columns})

        return replace(
            self,
            bus=scale(self.bus, "PD", "GS"),
            gen=scale(self.gen, "PG"),
            branch=self.branch.assign(PF=0.0),
            dcline=scale(self.dcline, "PF", "PT", "LOSS0"),
            netted=None,
        )


def case_from(source: Source, fields: Mapping[str, Any], *, flows_outdated: bool = False) -> Case:
    """Return the case with these fields of `mpc`, after checking them.

    The solved flows `PF` are set to 0 if the solver failed, or if `flows_outdated` says that the
    script changed the data after listing them.
    """
    matrices = {name: _matrix(source, name, fields.get(name)) for name in USED}
    for name in ("bus", "branch"):
        if matrices[name].empty:
            raise source.error(f"it has no mpc.{name}. Give a MATPOWER case of format version 2.")
    _check_buses(source, matrices)
    if np.size(fields.get("shunt", [])) and not matrices["bus"]["PD"].any():
        raise source.error(
            "its demand is in the matrix shunt, as DCSIMSEP keeps it, and that is not read. Add "
            "each load to its bus's PD, and remove shunt."
        )
    has_failed = np.array_equal(fields.get("success", 1), 0)
    if (flows_outdated or has_failed) and matrices["branch"]["PF"].any():
        source.warn("its flows are no solution of its data, so a DC power flow replaces them.")
        matrices["branch"]["PF"] = 0.0
    if left_out := [name for name in _NOT_MODELLED if np.size(fields.get(name, []))]:
        source.warn(f"the flows leave out the equipment in {listing(left_out)}.")
    labels = matrices["bus"]["BUS_I"].astype(int).tolist()
    names = _bus_names(source, fields["bus_name"], len(labels)) if "bus_name" in fields else None
    base_mva = _base_mva(source, fields.get("baseMVA"))
    return Case(base_mva, **matrices, bus_labels=labels, bus_names=names)


def as_bus_name(cell: Any) -> str | None:
    """Return a name without its padding, or None if the cell is blank or holds no text."""
    return (" ".join(cell.split()) or None) if isinstance(cell, str) else None


def column_name(matrix: str, number: int) -> str:
    """Return MATPOWER's name for a column, which is counted from 1."""
    names = COLUMNS.get(matrix, [])
    return str(names[number - 1]) if number <= len(names) else f"column {number}"


def _bus_names(source: Source, given: Any, n_buses: int) -> list[str | None] | None:
    """Return the names in `mpc.bus_name`. No flow needs them, so a faulty list is no error."""
    cells = np.ravel(np.array(given, dtype=object))
    if len(cells) != n_buses:
        source.note("left out mpc.bus_name, which is not a plain list with a name for each bus.")
        return None
    return [as_bus_name(cell) for cell in cells]


def _base_mva(source: Source, given: Any) -> float:
    try:
        base = float(np.asarray(given, dtype=float).item())
    except (TypeError, ValueError):
        base = np.nan
    if not 0 < base < np.inf:
        raise source.error("mpc.baseMVA is not a positive number. Set it, as in mpc.baseMVA = 100;")
    return base


def _matrix(source: Source, name: str, given: Any) -> pd.DataFrame:
    """Return the used columns of the matrix `mpc.<name>`, checked to hold numbers."""
    try:
        values = np.array(np.real([] if given is None else given), dtype=float, ndmin=2)
    except (TypeError, ValueError):
        values = None
    if values is None or values.ndim != 2:
        raise source.error(f"mpc.{name} is not a matrix of numbers. Give it rows of equal length.")
    if values.size == 0:
        return pd.DataFrame(columns=USED[name], dtype=float)

    width = values.shape[1]
    needed = max(COLUMNS[name].index(c) + 1 for c in USED[name] if c not in _OPTIONAL[name])
    if width < needed:
        raise source.error(f"row 1 of mpc.{name} has {width} values, not {needed}. Correct it.")
    if name == "branch" and width < _SOLVED_WIDTH:
        width = needed  # what follows the usual columns is the author's own, and no flow
    names = COLUMNS[name][:width]
    matrix = pd.DataFrame(values[:, : len(names)], range(1, len(values) + 1), names)
    if name == "dcline" and "LOSS1" not in matrix:
        matrix["LOSS0"] = matrix["PF"] - matrix["PT"]
    matrix = matrix.reindex(columns=USED[name], fill_value=0.0)
    if name == "gen":
        matrix["PMAX"] = matrix["PMAX"].fillna(0.0)

    for column, cells in matrix.items():
        is_bad = cells.isna() if column in _MAY_BE_INFINITE else ~np.isfinite(cells)
        if is_bad.any():
            row = is_bad.idxmax()
            raise source.error(
                f"{column} in row {row} of mpc.{name} is {cells[row]}. Give it a number."
            )
    return matrix


def _check_buses(source: Source, matrices: Mapping[str, pd.DataFrame]) -> None:
    """Refuse a bus number that is repeated, or that a row names and `mpc.bus` lacks."""
    buses = matrices["bus"]["BUS_I"]
    if buses.duplicated().any():
        raise source.error(f"two buses have the number {buses[buses.duplicated()].iloc[0]:.15g}.")
    for name, matrix in matrices.items():
        for column in matrix.columns.intersection(["F_BUS", "T_BUS", "GEN_BUS"]):
            known = matrix[column].isin(buses)
            if not known.all():
                row = known.idxmin()
                raise source.error(
                    f"row {row} of mpc.{name} names bus {matrix[column][row]:.15g}, which is not "
                    "in mpc.bus. Correct the number or add the bus."
                )


# --------------------------------------------------------------------------------------------------
# Reading a case file without running it
# --------------------------------------------------------------------------------------------------


# The names that a script may use without defining them: MATPOWER's numbers for columns and bus
# types, and MATLAB's own constants.
_CONSTANTS = {
    **{
        name: i
        for matrix in USED
        for i, name in enumerate(COLUMNS[matrix], 1)
        if matrix != "dcline"
    },
    **{"PQ": 1, "PV": 2, "REF": 3, "NONE": 4},
    **{"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan},
    **{"false": 0, "true": 1},
}
# What MATPOWER's index functions return, in their order, which is not that of the columns.
_INDEX_FUNCTIONS = {
    "idx_bus": [1, 2, 3, 4, *range(1, 18)],
    "idx_gen": [*range(1, 11), *range(22, 26), *range(11, 22)],
    "idx_brch": [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
}
# Commands that cannot change a variable.
_HARMLESS = re.compile(
    r"(?s)define_constants|clc|(close|format)( \w+)*|(disp|fprintf|warning) *\(.*"
    r"|else|otherwise|catch( \w+)?|break|continue|(elseif|case)\b.*|end|endfunction"
)
# Functions that run text as code or set variables by name, and so could change anything.
_RUNS_TEXT = re.compile(r"\b(eval|evalc|evalin|feval|assignin) *\(")
_BLOCK_START = re.compile(r"(if|for|parfor|while|switch|try)\b")
# MATLAB needs no comma between a block's head and its first statement, as in `if x y = 1`.
_STATEMENT_IN_HEAD = re.compile(
    r"try\s|(if|elseif|while|switch|case|(par)?for[\s(]+\w+)\b.*?[\w)\]']\s+[A-Za-z]"
)
_BLOCK_PART = re.compile(r"(else|elseif|case|otherwise|catch|break|continue)\b")
_BLOCK_END = re.compile(r"end(if|for|while|switch|function|_try_catch)?$")
# A change to any other column that is in use outdates a solved case's flows.
_NO_PART_IN_FLOWS = {"RATE_A", "PMAX", "BUS_AREA", "PF"}


def parse_script(source: Source) -> Case:
    """Return the case in a `.m` file.

    The file is a program, and none of it is run. Plain assignments and arithmetic on whole columns
    are followed. Statements that cannot reach the grid's data are passed over, and all others are
    refused, so that a case is never read with one of its changes missing.
    """
    script = _Script(source)
    statements = split_statements(source)
    for number, statement in enumerate(statements):
        if re.match(r"function\b", _leading_text(statement)):
            if number > 0:
                break  # a local function, which acts only where it is called
            script.struct = statement.target.removeprefix("function").strip("[] \t") or "mpc"
        elif _leading_text(statement) == "return":
            break
        else:
            script.follow(statement, statements, certain=True)
    fields: dict[str, Any] = script.fields()
    if "bus_name" in fields:
        fields["bus_name"] = script.bus_names
    return case_from(source, fields, flows_outdated=script.flows_outdated)


def _leading_text(statement: Statement) -> str:
    """Return the part with which a statement starts, where any keyword is."""
    return statement.target or statement.text


class _Script:
    """The state of a case file while its statements are followed one by one.

    `values` holds each variable as a matrix, or None if its value is not known. An unknown value
    does no harm until the grid's data depends on it. `struct` is the name of the case, usually
    `mpc`, and its fields are kept under names such as `mpc.bus`. Text is no value, so the strings
    of `mpc.bus_name` are kept apart, in `bus_names`.
    """

    def __init__(self, source: Source) -> None:
        self.source = source
        self.struct = "mpc"
        self.flows_outdated = False
        self.bus_names: list[str] | None = None
        self.values: dict[str, Array | None] = {
            name: np.array([[value]], dtype=float) for name, value in _CONSTANTS.items()
        }

    def fields(self) -> dict[str, Array | None]:
        """Return the fields of the case that have been assigned so far."""
        prefix = f"{self.struct}."
        return {k.removeprefix(prefix): v for k, v in self.values.items() if k.startswith(prefix)}

    def follow(self, statement: Statement, rest: Iterator[Statement], *, certain: bool) -> None:
        """Apply a statement, or refuse it. One that opens a block takes its body from `rest`.

        A statement is not `certain` if it may run never, or more than once.
        """
        try:
            text = f"{statement.target} {statement.text}".strip()
            hides_statement = len(statement.targets) > 1 or _STATEMENT_IN_HEAD.match(text)
            if hides_statement or _RUNS_TEXT.search(text):
                raise NotUnderstood
            if _BLOCK_START.match(_leading_text(statement)):
                self.follow_block(statement, rest, certain=certain)
            elif statement.target:
                self.assign(statement, certain=certain)
            elif not self.is_harmless(statement.text):
                raise NotUnderstood
        except (NotUnderstood, RecursionError):
            if not self.fields():
                raise self.source.error(
                    "it has no mpc.bus before this statement, which is not part of a case. Give a "
                    "MATPOWER case of format version 2.",
                    statement.line,
                ) from None
            raise self.source.error(
                "this statement changes the case, or could, and code is not run. Save the result "
                "with MATPOWER's savecase, and read that.",
                statement.line,
            ) from None

    def is_harmless(self, command: str) -> bool:
        """Return whether a command leaves the case alone, as `clear` does before it is begun."""
        if re.match(r"clear\b", command):
            return not self.fields()
        return _HARMLESS.fullmatch(command) is not None

    def follow_block(self, head: Statement, rest: Iterator[Statement], *, certain: bool) -> None:
        """Follow an `if`, a loop or another block.

        A plain `if` on a known value is taken or skipped. In any other block, the statements are
        followed as uncertain.
        """
        body = _block_body(rest)
        condition = None
        has_parts = any(_BLOCK_PART.match(_leading_text(statement)) for statement in body)
        if head.target:
            counter = re.fullmatch(r"(?:par)?for[ (]+(\w+)", head.target)
            if counter is None or counter[1] == self.struct:
                raise NotUnderstood
            self.values[counter[1]] = None
        elif re.match(r"if\b", head.text) and certain and not has_parts:
            condition = self.value_if_known(head.text.removeprefix("if"))
        if condition is not None and not (condition.size and condition.all()):
            return
        inner = iter(body)
        for statement in inner:
            self.follow(statement, inner, certain=condition is not None)

    def assign(self, statement: Statement, *, certain: bool) -> None:
        """Apply an assignment to a variable, to the case, to a field, or to part of a matrix."""
        if statement.target.startswith("["):
            self.assign_several(statement, certain=certain)
            return
        target = re.fullmatch(r"(?s)(\w+)(?:\.(\w+))?\s*([.({].*)?", statement.target)
        if target is None:
            raise NotUnderstood
        variable, field, index = target.groups()
        if variable != self.struct:
            is_plain = certain and field is None and index is None
            self.values[variable] = self.value_if_known(statement.text) if is_plain else None
        elif field is None:
            self.assign_struct(statement, index)
        elif field not in (*USED, "baseMVA"):
            is_empty = index is None and re.fullmatch(r"\[\s*\]", statement.text)
            self.values[f"{variable}.{field}"] = np.empty((0, 0)) if is_empty else None
            if field == "bus_name":
                is_plain = certain and index is None
                self.bus_names = listed_strings(statement.text) if is_plain else None
        elif index is not None:
            self.assign_part(field, index, statement, certain=certain)
        elif certain:
            self.values[f"{variable}.{field}"] = self.value_of_field(field, statement)
        else:
            raise NotUnderstood

    def assign_several(self, statement: Statement, *, certain: bool) -> None:
        """Apply `[a, b] = ...`. The values are known only for MATPOWER's index functions."""
        if not re.fullmatch(r"\[[\w\s,~]*\]", statement.target):
            raise NotUnderstood
        names = re.findall(r"\w+|~", statement.target)
        if self.struct in names:
            raise NotUnderstood
        self.values.update(dict.fromkeys(names))
        if certain:
            indices = _INDEX_FUNCTIONS.get(statement.text.removesuffix("()"), [])
            for name, index in zip(names, indices, strict=False):
                self.values[name] = np.array([[index]], dtype=float)

    def assign_struct(self, statement: Statement, index: str | None) -> None:
        """Accept `mpc = ...` only if it starts an empty case or switches an extension on."""
        starts_empty = statement.text in ("struct", "struct()", "[]") and not self.fields()
        switch_on = rf"toggle_(dcline|reserves|iflims|softlims)\( *{self.struct} *, *'on' *\)"
        if index is not None or not (starts_empty or re.fullmatch(switch_on, statement.text)):
            raise NotUnderstood

    def assign_part(self, field: str, index: str, statement: Statement, *, certain: bool) -> None:
        """Apply `mpc.bus(rows, columns) = ...`. A column that we use may change only as a whole."""
        name = f"{self.struct}.{field}"
        matrix = self.values.get(name)
        parts = re.fullmatch(r"(?s)\((.*),\s*(\w+|\[[^\]]*\])\s*\)", index)
        deletes = re.fullmatch(r"\[\s*\]|''|\"\"", statement.text)
        if matrix is None or parts is None or deletes or field not in USED:
            raise NotUnderstood
        columns = positions(evaluate(parts[2], self.values), len(COLUMNS[field]))
        in_use = {COLUMNS[field][column] for column in columns} & set(USED[field])
        is_whole = certain and parts[1].strip() == ":" and (columns < matrix.shape[1]).all()
        value = self.value_if_known(statement.text) if is_whole else None

        # A change that cannot be followed is refused in a column that we use. Any other column
        # becomes NaN, which stands for unknown.
        changed = matrix.copy()
        if value is not None and value.shape in ((1, 1), (len(matrix), len(columns))):
            changed[:, columns] = value
        elif in_use:
            raise NotUnderstood
        else:
            changed[:, columns[columns < matrix.shape[1]]] = np.nan
        self.values[name] = changed
        if in_use:
            self.source.note(f"applied {statement.target} = {statement.text}", statement.line)
        if in_use - _NO_PART_IN_FLOWS:
            self.flows_outdated = True

    def value_if_known(self, text: str) -> Array | None:
        try:
            return evaluate(text, self.values)
        except NotUnderstood:
            return None

    def value_of_field(self, field: str, statement: Statement) -> Array:
        """Return the value assigned to a field, with an error that names any faulty row or cell."""
        try:
            return evaluate(statement.text, self.values)
        except RaggedRow as fault:
            raise self.source.error(
                f"row {fault.row} of mpc.{field} has {fault.width} values, not {fault.expected}. "
                "Correct it."
            ) from None
        except BadCell as fault:
            raise self.source.error(
                f"{column_name(field, fault.column)} in row {fault.row} of mpc.{field} is "
                f"{fault.text!r}. Give it a number."
            ) from None


def _block_body(rest: Iterator[Statement]) -> list[Statement]:
    """Consume and return the statements up to the `end` of the block that has just begun."""
    body: list[Statement] = []
    depth = 1
    for statement in rest:
        if _BLOCK_START.match(_leading_text(statement)):
            depth += 1
        elif _BLOCK_END.match(_leading_text(statement)):
            depth -= 1
        if depth == 0:
            return body
        body.append(statement)
    raise NotUnderstood
