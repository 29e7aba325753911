"""What binding a law has in common for both kinds of target: Params and a builder's arguments.

Each uncertain value goes by some *aliases*, and labelled numbers (a dict of laws, a Series, the
columns of a table) are matched to them. The laws together then make the program's `Source`.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain

from ..._checks import Array
from ...errors import InputError, listing, warn
from ...sampling.combinators import Independent
from ...sampling.law import Law
from ...sampling.laws.history import History, HistoryLaw
from ...sampling.source import Aliases, Source
from ...tables.labels import label_text
from ..names import NameIndex, plain, suggestion

_LONGEST_SHOWN = 60  # A label comes from a file, so it may be of any length.


def member_aliases(full_name: str, parent: str, index: Hashable) -> tuple[str, ...]:
    """A member goes by its full name, by its parent's name and its index, or by its index."""
    return full_name, f"{parent},{label_text(index)}", label_text(index)


@contextmanager
def binding_to(targets: str) -> Iterator[None]:
    """Name the targets in any error about their law."""
    try:
        yield
    except InputError as error:
        raise InputError(f"The law of {targets} does not fit. {error}") from None


def joint_source(kind: str, targets: Sequence[str], laws: list[Law], aliases: Aliases) -> Source:
    """The independent laws of all the targets as one. `kind` is what messages call a target."""
    if twice := [name for name, count in Counter(targets).items() if count > 1]:
        raise InputError(f"Each {kind} takes one law, but {listing(twice)} got several.")
    _warn_of_lost_dependence(laws)
    return Source(Independent(laws), tuple(names[0] for names in aliases), aliases)


def _warn_of_lost_dependence(laws: Sequence[Law]) -> None:
    """Warn if independent laws take different columns of one table."""
    columns: dict[str, frozenset[int]] = {}
    for evidence in (law._evidence for law in laws):
        if not evidence or not evidence.table:
            continue
        if columns.setdefault(evidence.table, evidence.columns) != evidence.columns:
            warn(
                "One table gives several laws, which are drawn independently, so the "
                "dependence between its columns is lost. To keep it, give the table once for "
                "all of them: ([m.price, m.wind], law), or a tuple of a builder's arguments. "
                "If they are independent, give each a table of its own columns."
            )
            return


def label_order(labels: Sequence[str], wanted: Aliases) -> list[int]:
    """For each uncertain value, the position of its label. No label may be left over."""
    order = _positions(labels, wanted)
    if spare := _left_over(labels, order):
        raise InputError(f"No uncertain value goes by {listing(spare)}.")
    return order


def require_no_other_order(hints: Sequence[str] | None, wanted: Aliases) -> None:
    """Refuse to match by position if the `hints`, which may be labels, suggest another order."""
    try:
        order = _positions(hints or (), wanted)
    except InputError:
        return
    if hints and len(hints) == len(order) and order != sorted(order):
        raise InputError(
            f"Its inputs go by {listing(hints)}, which are also the Params in another order. "
            "Label its numbers with the Params' full names, or pass plain arrays."
        )


def has_column(law: HistoryLaw, *aliases: str) -> bool:
    """Whether the table behind a law has a column with one of these names."""
    return bool(NameIndex(law._history.labels or (), plain, any_case=True).find(*aliases))


def law_of_columns(law: HistoryLaw, wanted: Aliases) -> Law:
    """The joint law of those columns of a table that go by these aliases."""
    return law._of_columns(_columns_for(law._history, wanted))


def rows_for(history: History, wanted: Aliases) -> Array:
    """A history's rows as they stand, with a column for each uncertain value."""
    if history.labels:
        return history.values(_columns_for(history, wanted))
    require_no_other_order(history.hints, wanted)
    return history.values(history.numeric)


def _columns_for(history: History, wanted: Aliases) -> list[int]:
    """The column of each uncertain value. Warns of unused ones that look like further members."""
    labels = _fitting_labels(history, wanted)
    note = f" Name each column after its Param.{history.table.note}"
    order = _positions(labels, wanted, any_case=True, note=note)
    families = {_family(labels[at]) for at in order} - {None}
    if spare := [label for label in _left_over(labels, order) if _family(label) in families]:
        warn(
            f"The column {listing(spare)} is ignored, though others like it are used. Check that "
            "the table and the model count alike, and remove the column if they do."
        )
    return order


def _fitting_labels(history: History, wanted: Aliases) -> Sequence[str]:
    """The table's labels or, if they have levels, the first level that names every wanted value."""
    main = history.labels or ()
    for level in main, *history.table.other_labels:
        labels = [label if claimable else "" for label, claimable in zip(level, main, strict=False)]
        with suppress(InputError):
            _positions(labels, wanted, any_case=True)
            return labels
    return main


def _left_over(labels: Sequence[str], taken: Iterable[int]) -> list[str]:
    """The labels that are at none of the `taken` positions."""
    return [labels[at] for at in sorted(set(range(len(labels))) - set(taken))]


def _family(label: str) -> str | None:
    """What the labels of one Param's members have in common."""
    if label.isdigit():
        return ""
    name, bracket, _ = plain(label).casefold().rpartition("[")
    return name if bracket and label.endswith("]") else None


def _positions(
    labels: Sequence[str], wanted: Aliases, *, any_case: bool = False, note: str = ""
) -> list[int]:
    """For each uncertain value, the position of the one label that names it and no other."""
    index = NameIndex(labels, plain, any_case=any_case)
    matches = [index.find(*aliases) for aliases in wanted]
    if missing := [names[0] for names, match in zip(wanted, matches, strict=True) if not match]:
        free = filter(None, _left_over(labels, chain.from_iterable(matches)))
        known = listing([label[:_LONGEST_SHOWN] for label in labels if label])
        hint = suggestion(missing[0], free) + note
        raise InputError(f"Nothing is labelled {listing(missing)}: the labels are {known}.{hint}")
    for match in matches:
        if len(match) > 1:
            spellings = listing(list(dict.fromkeys(labels[at] for at in match)))
            raise InputError(f"The label {spellings} appears {len(match)} times. Keep one.")
    order = [match[0] for match in matches]
    if shared := [labels[at] for at, count in Counter(order).items() if count > 1]:
        raise InputError(f"The label {shared[0]} fits several Params. Use their full names.")
    return order
