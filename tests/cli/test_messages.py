import inspect
import re

import click
import MDAnalysis as mda
import numpy as np
import pytest
from planted import BASIC
from systems import as_files, half_frozen

import mda_onion as mo
from mda_onion.cli.commands import group
from mda_onion.descriptors.table import DESCRIPTORS
from mda_onion.formats import Export, endings_of, formats

RUN = ("run", "top.gro", "run.xtc", "--out", "out", "--quiet", "--export", "none")
MOVED = (*RUN, "--descriptor", "systems.Moved")


def help_of(cli, command):
    return " ".join(cli(command, "--help")[1].split())


@pytest.mark.parametrize("row", DESCRIPTORS, ids=lambda row: row.name)
def test_help_shows_each_descriptors_keys_with_their_defaults(cli, row):
    keys = [
        one.name if one.default in (None, one.empty) else f"{one.name}={one.default}"
        for one in inspect.signature(getattr(mo, row.class_name)).parameters.values()
        if one.kind != one.VAR_KEYWORD
    ]
    text = help_of(cli, "run")
    assert re.search(rf" {row.name} [A-Z](?:(?!Keys).)* Keys: {re.escape(', '.join(keys))}\.", text)


def test_the_defaults_in_help_are_those_of_the_library():
    library = dict(inspect.signature(mo.cluster).parameters)
    library |= inspect.signature(mo.OnionAnalysis).parameters
    n_checked = 0
    for flag in group.commands["run"].params:
        if flag.name in library and isinstance(flag, click.Option):
            shown = re.search(r"\[default: (.*)\]", flag.help)[1]
            if type(default := library[flag.name].default) in (str, int, float):
                assert type(default)(shown) == default
                n_checked += 1
    assert n_checked == 9


@pytest.mark.parametrize("command", ["run", "cluster", "export"])
def test_help_lists_every_export_format(cli, command):
    assert all(ending in help_of(cli, command) for ending in endings_of(formats(Export)))


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ((*MOVED, "--delta-t", "99"), "Give --delta-t 59 or less"),
        ((*MOVED, "--select", "name O"), "--select 'name O' matches no atoms"),
        ((*MOVED, "--bins", "20"), "--bins applies only to --peaks histogram"),
        ((*MOVED, "--compound", "fragments"), "Use --compound residues"),
        ((*MOVED, "--min-population", "5"), "--min-population 5.0 is not a fraction"),
        ((*MOVED, "--stop", "2"), "--start, --stop and --step"),
        ((*MOVED, "--smooth", "9", "--delta-t", "2"), "Give --delta-t 9 or more"),
        ((*MOVED, "--n-std", "1", "--delta-t", "9"), "--windows sliding"),
        ((*RUN, "--r-cut", "-1"), "--r-cut -1.0 is not"),
        ((*RUN, "--delta-t", "4"), "give --r-cut."),
    ],
)
def test_advice_names_flags_and_no_python(cli, small_files, arguments, advice):
    errors = cli(*arguments)[2]
    assert advice in errors
    assert not re.search(r"\w=|run\(", errors)


def test_advice_names_the_key_where_a_flag_would_be_overridden(cli, small_files):
    assert "r_cut=-1 is not" in cli(*RUN, "--descriptor", "lens:r_cut=-1")[2]


def test_advice_from_a_worker_names_flags_too(cli, small_files):
    data = bytearray(small_files[1].read_bytes())
    at = mda.Universe(*small_files).trajectory._xdr.offsets[37]
    data[at : at + 4] = bytes(4)
    small_files[1].write_bytes(data)
    status, _, errors = cli(*RUN, "--r-cut", "5", "--workers", "2")
    assert status == 2
    assert "--stop 37" in errors


def test_python_is_advised_in_python_again_after_a_command(cli, small_files):
    cli(*MOVED, "--delta-t", "99")
    with pytest.raises(ValueError, match="Give delta_t=59 or less"):
        mo.OnionAnalysis(half_frozen(), mo.LENS(5.0), delta_t=99).run()


def test_each_warning_appears_once(cli, tmp_path):
    as_files(half_frozen(), tmp_path, [*range(30), 29, *range(30, 60)])
    twice = ("--descriptor", "lens") * 2
    _, output, errors = cli("run", "top.gro", "run.xtc", *twice, "--delta-t", "4", "--out", "out")
    stored = cli("info", "out/result.h5")[1]
    for words in ("no clear minimum", "after a restart"):
        assert ((output + errors).count(words), stored.count(words)) == (1, 1)


def test_info_says_which_rule_rejected_a_peak(cli):
    np.save("ladder.npy", BASIC["ladder"].draw(0)[0][:, :200, 0])
    options = (
        "--axes",
        "frame,atom",
        "--delta-t",
        "10",
        "--scan",
        "10",
        "--min-population",
        "0.04",
    )
    assert cli("cluster", "ladder.npy", *options, "--out", "out")[0] == 0
    assert '2 by the rule "too small"' in cli("info", "out/result.h5")[1]
    listed = cli("info", "out/result.h5", "--rejected")[1]
    means = [float(one) for one in re.findall(r"^too small +([\d.]+) ±", listed, re.M)]
    assert sorted(means) == pytest.approx([15, 20], abs=0.2)
    assert "too small: The state labels nothing" in listed
