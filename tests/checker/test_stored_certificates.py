"""Certificates as users have stored them. A release must accept them all, so never regenerate these files."""

import json
from pathlib import Path

import pytest

import certify
from certify.model.validation import KINDS

STORED = {path.stem: json.loads(path.read_text()) for path in Path(__file__).with_name("stored").glob("*.json")}


@pytest.mark.parametrize("name", sorted(STORED))
def test_it_is_still_valid(name):
    answer = certify.verify(STORED[name])
    assert answer.valid, answer.reason


def test_every_kind_has_one():
    assert {certificate["problem"]["kind"] for certificate in STORED.values()} == set(KINDS)
