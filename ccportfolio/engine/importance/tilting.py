"""Making the one `Tilt` that a book is drawn with, from tables of tilts that may come from several books."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccportfolio.copula import student_quantile
from ccportfolio.engine.importance.large_names import MOST_MEMBERS
from ccportfolio.engine.importance.tilt import THETAS, ConditionalPds, Tilt
from ccportfolio.engine.importance.tilt_kernels import CELL_PROBABILITIES, TiltedNames
from ccportfolio.engine.importance.tilt_tables import TiltTable
from ccportfolio.engine.individual import Individuals
from ccportfolio.engine.layout import indices_among
from ccportfolio.model.columns import plain, run_starts
from ccportfolio.model.factors import FactorModel
from ccportfolio.model.losses import LossModel


def rows_in(book: LossModel, rows: np.ndarray, of_book: LossModel) -> np.ndarray:
    """Return the rows in ``book`` of these obligors of another book, matched by id; -1 for those that it lacks."""
    ids = book.portfolio.obligors.id
    other_ids = of_book.portfolio.obligors.id
    return rows if ids is other_ids else np.asarray(indices_among(other_ids.take(rows), ids))


def _distinct(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort the distinct rows by these columns. Return one row for each, and each row's place among them."""
    order = np.lexsort(columns[::-1])
    starts = run_starts(*(column[order] for column in columns))
    place = np.empty(len(order), np.int64)
    place[order] = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(order)))
    return order[starts], place


@dataclass(frozen=True, eq=False)
class Tilting:
    """A book, and the tables of its mixture's tilts in their order. In each tilt, other tables' events have c = 0."""

    model: FactorModel
    losses: LossModel
    tables: tuple[TiltTable, ...] = ()

    def joined(self, other: "Tilting") -> tuple["Tilting", np.ndarray]:
        """Add the other's tilts, as far as this book has their obligors. Return each one's new number, from tilt 0."""
        tables = list(self.tables)
        numbers = [0]
        for table in other.tables:
            place = next((i for i, own in enumerate(tables) if own.strength is table.strength), len(tables))
            if place == len(tables):
                rows = np.full(len(table.obligor), -1)
                known = table.obligor >= 0
                rows[known] = rows_in(self.losses, table.obligor[known], other.losses)
                rows[self.losses.count[rows] > MOST_MEMBERS] = -1
                if (rows < 0).all() or not self.model.conditionally_independent:
                    numbers += [0] * table.tilts
                    continue
                tables.append(replace(table, obligor=rows))
            first = 1 + sum(own.tilts for own in tables[:place])
            numbers += range(first, first + table.tilts)
        joined = self if len(tables) == len(self.tables) else replace(self, tables=tuple(tables))
        return joined, np.array(numbers)

    @cached_property
    def _thetas(self) -> list[slice]:
        """Where each table's grids lie among all."""
        ends = THETAS * np.cumsum([table.tilts for table in self.tables])
        return [slice(end - THETAS * table.tilts, end) for table, end in zip(self.tables, ends, strict=True)]

    def _stacked(self, parts: list[np.ndarray], places: list[np.ndarray], events: int) -> np.ndarray:
        """Put each table's [event, θ] in its places. Those of missing events are -1, a spare row that is dropped."""
        stacked = np.zeros((events + 1, self._thetas[-1].stop))
        for part, place, thetas in zip(parts, places, self._thetas, strict=True):
            np.add.at(stacked[:, thetas], place, part)
        return stacked[:-1]

    def _variables(self, places: list[np.ndarray], events: int) -> dict[str, np.ndarray]:
        """Return the fields of `TiltedNames` that describe variables. In another table's tilt, r is 1."""
        event = np.concatenate([place[each.variables.event] for place, each in zip(places, self.tables, strict=True)])
        label = np.concatenate([table.variables.label for table in self.tables])
        one_of_each, number = _distinct(event, label)
        ratio = np.ones((len(one_of_each), self._thetas[-1].stop, len(CELL_PROBABILITIES)))
        ends = np.cumsum([len(table.ratio) for table in self.tables])
        for table, numbers, thetas in zip(self.tables, np.split(number, ends[:-1]), self._thetas, strict=True):
            ratio[numbers, thetas] = table.ratio

        event = event[one_of_each]
        present = np.flatnonzero(event >= 0)
        slot = present - np.searchsorted(event, event[present])
        variable = np.full((events, slot.max(initial=0) + 1), -1)
        variable[event[present], slot] = present
        effect = np.concatenate([table.variables.effect for table in self.tables])[one_of_each]
        return {"variable": variable, "label": plain(label[one_of_each], np.int64), "effect": effect, "ratio": ratio}

    @cached_property
    def tilt(self) -> Tilt | None:
        """The members' positions are numbered from 0 until a layout gives them their own."""
        if not self.tables:
            return None
        model = self.model
        # An event is an obligor and a PD. They are sorted so that each name's are together.
        obligor = np.concatenate([table.obligor for table in self.tables])
        pd = np.concatenate([table.pd for table in self.tables])
        present = np.flatnonzero(obligor >= 0)
        place = np.full(len(obligor), -1)
        one_of_each, place[present] = _distinct(model.group[obligor[present]], obligor[present], pd[present])
        places = np.split(place, np.cumsum([len(table.pd) for table in self.tables])[:-1])
        kept = present[one_of_each]
        obligor = obligor[kept]
        events = len(kept)

        count = self.losses.count[obligor]
        group = model.group[obligor]
        first_of_name = run_starts(np.where(group < 0, -1 - obligor, group))
        first_of_row = run_starts(obligor)
        row_count = count[first_of_row]
        names = TiltedNames(
            first_event=np.r_[first_of_name, events],
            copies=plain(np.where(group < 0, count, 1)[first_of_name], np.int64),
            first_member=np.repeat(np.cumsum(row_count) - row_count, np.diff(first_of_row, append=events)),
            members=plain(np.where(group < 0, 1, count), np.int64),
            size=np.concatenate([table.size for table in self.tables])[kept],
            strength=self._stacked([table.strength for table in self.tables], places, events),
            **self._variables(places, events),
        )
        member_group = np.repeat(group[first_of_row], row_count).astype(np.int64)
        return Tilt(
            names=names,
            obligors=obligor[first_of_row],
            members=Individuals(np.arange(len(member_group)), member_group, model.group_correlation),
            events=ConditionalPds(model.loadings, model.risk_class[obligor], student_quantile(pd[kept], model.nu)),
            odds=plain(self._stacked([table.odds for table in self.tables], places, events), np.float32),
            tilted_size=plain(self._stacked([table.tilted_size for table in self.tables], places, events), np.float32),
            remainders=tuple(table.remainder for table in self.tables),
        )
