"""A descriptor's two spellings are read back as what was written."""

import pytest

import mda_onion as mo
from mda_onion.descriptors.text import DescriptorCall, from_cli_spec, to_call_text, to_cli_spec

DESCRIPTORS = [
    mo.LENS(10.0, lag=2),
    mo.Displacement(subtract_drift=True),
    mo.Column("12"),
    mo.TimeSOAP(5.0, species={"OW": "O", "HW": "H"}, rbf="polynomial"),
    mo.SpatialAverage(mo.Steinhardt(k=12), k=8),
    mo.SpatialAverage(mo.Tetrahedral(), 3.5),
]


@pytest.mark.parametrize("descriptor", DESCRIPTORS, ids=to_cli_spec)
def test_both_spellings_give_the_descriptor_back(descriptor):
    assert from_cli_spec(to_cli_spec(descriptor), {}) == descriptor
    call = DescriptorCall.from_text(to_call_text(descriptor))
    assert call.to_descriptor([]) == descriptor
    assert DescriptorCall.from_text(to_call_text(descriptor), lenient=True) == call


@pytest.mark.parametrize(
    ("text", "readable"),
    [
        ("Mine(3, lag=np.int64(2))", {"lag": 2}),
        ("Mine(weights=[1, inf], lag=2)", {"lag": 2}),
        ("Mine(species={np.str_('OW'): np.str_('O')})", {"species": {"OW": "O"}}),
        ("Mine(model=<Model at 0x1>, lag=2)", {}),
    ],
)
def test_only_the_lenient_parser_keeps_part_of_an_odd_call(text, readable):
    assert DescriptorCall.from_text(text) == DescriptorCall(text, {})
    assert DescriptorCall.from_text(text, lenient=True) == DescriptorCall("Mine", readable)


def test_a_placeholder_is_none_or_else_left_out():
    text = "SOAPComponents(axes=EARLIER_RESULT)"
    assert DescriptorCall.from_text(text).settings == {"axes": None}
    assert DescriptorCall.from_text(text, lenient=True).settings == {}
