"""A short seeded run of each fuzz target."""

import runpy
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

TARGETS = runpy.run_path(str(Path(__file__).with_name("campaign.py")), run_name="campaign")["TARGETS"]


@pytest.mark.parametrize("name", TARGETS)
@settings(max_examples=300)
@given(data=st.binary(min_size=7, max_size=20))
def test_no_input_breaks_the_reader_or_fools_the_checker(name, data):
    TARGETS[name](data)
