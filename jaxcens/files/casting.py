"""The roles that columns have been given so far."""

from typing import NoReturn

from jaxcens.errors import InputError
from jaxcens.files.cells import Column
from jaxcens.files.clocks import could_be_times
from jaxcens.files.layout import ROLES, TaggedLayout, flag_of, flagged
from jaxcens.files.names import bare, is_often_a_covariate, is_plain_covariate, role_of
from jaxcens.files.table import Table
from jaxcens.files.tags import tag_columns

STATUSES = ("status", "censored", "either")

Roles = dict[str, Column]


class Casting:
    """The roles given so far, and the columns still free."""

    def __init__(self, table: Table, layout: TaggedLayout) -> None:
        self.table, self.layout, self.given = table, layout, flagged(layout)
        self.roles: Roles = {
            role: table.locate(name, flag_of(role))
            for role, name in self.given.items()
            if name.lower() != "none"
        }
        if "upper" in self.roles and self.roles.get("time") in (self.roles["upper"], self.roles.get("lower")):
            self.roles.pop("time", None)
        ignored = {table.locate(name, "--ignore") for name in layout.ignore}
        tags = set(tag_columns(table, layout))
        is_shared = not tags.isdisjoint(column for role, column in self.roles.items() if role != "status")
        if is_shared or len({*self.roles.values(), *ignored}) < len(self.roles) + len(ignored):
            raise InputError("One column is named for two purposes. Give each flag its own column.")
        self._aside = ignored | tags

    @property
    def free(self) -> list[Column]:
        return [c for c in self.table.columns if c not in self._aside and c not in self.roles.values()]

    def named(self, role: str) -> list[Column]:
        return [column for column in self.free if role_of(column.header) == role]

    def refuse(self, problem: str) -> NoReturn:
        raise InputError(f"Row {self.table.row}: {problem}")

    def cast(self, role: str, found: list[Column]) -> None:
        """Give the role to the one column found. A header that is the role's own name beats its synonyms."""
        found = [column for column in found if bare(column.header) == role] or found
        if len(found) > 1:
            names = " and ".join(f"{column} (column {column.position})" for column in found[:2])
            cure = f"Choose one with {flag_of(role)}." if role in ROLES else "Leave one out with --ignore."
            self.refuse(
                f"both {names} could be the {role.replace('either', 'status').replace('_', ' ')}. {cure}"
            )
        if found:
            self.roles[role] = found[0]

    def has_status(self) -> bool:
        return bool({*STATUSES} & {*self.roles, *self.given})

    def time_candidates(self) -> list[Column]:
        """Free columns whose values could be the times, and whose names claim nothing else."""
        return [
            column
            for column in self.free
            if could_be_times(column)
            and role_of(column.header) in (None, "time")
            and (is_often_a_covariate(column.header) or not is_plain_covariate(column.header))
        ]
