"""Inputs that once took the parser or the checker far too long."""

import pytest

import certify
from certify import LimitExceeded
from certify.algebra.parser import parse_expression


def certificate(polynomial, domain):
    term = {"factor": polynomial, "basis": ["1"], "gram": [["1"]]}
    return {
        "format": 1,
        "problem": {"kind": "polynomial", "polynomial": polynomial, "domain": [f"{side} >= 0" for side in domain]},
        "witness": {},
        "proofs": [{"name": "nonnegativity", "polynomial": polynomial, "terms": [term]}],
    }


@pytest.mark.parametrize("domain", [["x"] * 40, [f"(x + {i})" for i in range(40)]], ids=["repeated", "distinct"])
def test_a_factor_that_is_almost_a_product_is_rejected_without_trying_every_subset(domain):
    product = "*".join(domain[:30])
    assert certify.verify(certificate(product, domain)).valid
    for forged in (f"{product}*(x - 1)", f"-{product}"):
        assert "not a product" in certify.verify(certificate(forged, domain)).reason


def test_deep_brackets_are_refused_before_the_rest_is_read():
    with pytest.raises(LimitExceeded) as caught:
        parse_expression("(" * 50_000 + "$")
    assert caught.value.column == 65
