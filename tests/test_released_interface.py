"""What a release offered stays: `released_interface.txt` only ever gains lines."""

import argparse
import inspect
from dataclasses import fields, is_dataclass
from pathlib import Path

import edf_spark
from edf_spark.cli.arguments import build_parser
from edf_spark.publishing.summary import Totals
from edf_spark.warehouse.all_tables import ALL_TABLES
from edf_spark.warehouse.ownership import FORMAT_VERSION

RELEASED = set(Path(__file__).with_name("released_interface.txt").read_text().splitlines())


def python_names():
    for thing in (*(getattr(edf_spark, name) for name in edf_spark.__all__), Totals):
        yield f"name {thing.__name__}"
        if inspect.isfunction(thing) or is_dataclass(thing):
            for place, argument in enumerate(inspect.signature(thing).parameters.values()):
                is_positional = inspect.isfunction(thing) and argument.kind is not argument.KEYWORD_ONLY
                yield f"argument {thing.__name__} {argument.name}" + f" at {place}" * is_positional


def flags():
    (commands,) = (
        action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction)
    )
    for name, command in commands.choices.items():
        yield from (f"flag {name} {action.option_strings[-1]}" for action in command._actions[1:])


def settings():
    for section in fields(edf_spark.Settings):
        yield from (f"setting {section.name}.{key.name}" for key in fields(section.type))


def columns():
    for table in ALL_TABLES:
        yield from (f"column {table.name}.{column.name} {column.type}" for column in table.columns)


def interface():
    return [*python_names(), *flags(), *settings(), *columns()]


def test_nothing_released_is_gone():
    assert RELEASED - set(interface()) == set()


def test_additions_are_recorded():
    assert set(interface()) - RELEASED == set(), "add these lines to released_interface.txt"


def test_new_columns_come_with_a_new_format_version():
    """An older release must refuse a table that has more columns than it would write. It ignores a new table."""
    assert (FORMAT_VERSION, len(list(columns()))) == (7, 1082)
