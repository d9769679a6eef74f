"""What a layer says of itself, and the terms that make no sense."""

import pytest

from gammaconv import GammaConvolution, GeneralizedChiSquare, MultivariateGammaConvolution
from gammaconv.insurance import Layer, Year

CLAIM = MultivariateGammaConvolution([1, 1], [[10, 1], [0, 2]], names=["Loss", "Expense"])


@pytest.mark.parametrize(
    ("layer", "words"),
    [
        (Layer(), "the whole claim"),
        (Layer(1e6, on="Loss"), "Loss up to 1,000,000"),
        (Layer(attachment=5, share=0.25), "25% of unlimited xs 5"),
        (Layer(2, 1, on=0, reinstatements=0), "2 xs 1 of column 0, no reinstatements"),
        (
            Layer(20, 10, "Loss", ["Expense"], 1, 5, 40),
            "20 xs 10 of Loss, with Expense in proportion, annual deductible 5, annual limit 40",
        ),
    ],
)
def test_a_layer_reads_as_an_actuary_says_it(layer, words):
    assert str(layer) == words


def test_reinstatements_set_the_annual_limit():
    assert Layer(100, reinstatements=2).annual_limit == 300
    assert Layer(1, on="a", pro_rata="b") == Layer(1.0, on="a", pro_rata=["b"])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"limit": 0}, "limit must be one number > 0"),
        ({"limit": float("nan")}, "limit must be one number > 0"),
        ({"attachment": -1}, "attachment must be"),
        ({"share": 1.2}, "share must be above 0 and at most 1"),
        ({"share": 0}, "share must be above 0"),
        ({"annual_deductible": float("inf")}, "annual_deductible must be"),
        ({"annual_limit": -5}, "annual_limit must be"),
        ({"reinstatements": 1}, "reinstatements=1 needs a limit"),
        ({"limit": 5, "reinstatements": 1.5}, "reinstatements must be an integer"),
        ({"limit": 5, "reinstatements": 1, "annual_limit": 7}, "annual_limit of 10; found 7"),
        ({"pro_rata": "Expense"}, "pro_rata='Expense' needs on"),
        ({"on": ["a", "b"]}, "on must be the name or position of one column"),
        ({"on": "a", "pro_rata": [1.5]}, "pro_rata must hold names or positions"),
    ],
)
def test_a_layer_names_the_term_that_is_wrong(terms, message):
    with pytest.raises(ValueError, match=message):
        Layer(**terms)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policies": [Layer(5, on="Los")]}, r"policies.*'Los'.*\['Loss', 'Expense'\]"),
        ({"treaties": [Layer(5, on="Loss", pro_rata=2)]}, "treaties.*the column 2"),
        ({"treaties": [Layer(5, on="Loss", pro_rata=0)]}, "names a column twice"),
        ({"treaties": [Layer(10, 10), Layer(10, 15)]}, '"10 xs 10" and "10 xs 15" overlap'),
        ({"treaties": [Layer(share=0.3), Layer(5, 5, on="Loss")]}, '130% of a part of "Loss"'),
        (
            {"treaties": [Layer(5, 5, "Loss", "Expense"), Layer(1, 50, "Expense")]},
            'overlap.*"Expense"',
        ),
        ({"policies": [Layer(5), Layer(9, on=1)]}, "the policies .* overlap"),
        ({"policies": [Layer(annual_limit=9)], "treaties": [Layer(1)]}, "has annual terms"),
        ({"policies": [1e6]}, "policies must be a list of Layer"),
        ({"counts": -1}, "counts"),
        ({"above": float("inf")}, "above must be a value that a claim's total can exceed"),
        ({"above": [1, 2]}, "above must be one number"),
        ({"claim": [1, 2]}, "claim must be a gammaconv law"),
        ({"claim": {}}, "empty dict"),
        ({"claim": {"a": CLAIM}, "counts": {"b": 1}}, r"counts must name the lines \['a'\]"),
        (
            {"claim": {"a": CLAIM, "b": GammaConvolution([1], [1])}, "policies": [Layer(1, on=1)]},
            "in the line 'b'",
        ),
    ],
)
def test_a_year_names_what_is_wrong(arguments, message):
    with pytest.raises(ValueError, match=message):
        Year(**{"claim": CLAIM, "counts": 10} | arguments)


def test_layers_that_touch_or_share_do_not_overlap():
    tower = [Layer(0.2, 0.1), Layer(1, 0.3, share=0.6), Layer(1, 0.3, share=0.4)]
    whole = Year(CLAIM, 10, treaties=[Layer(1.2, 0.1)]).ceded.mean()
    assert Year(CLAIM, 10, treaties=tower).ceded.mean() == pytest.approx(whole, rel=0.002)


def test_bad_questions_are_named():
    year = Year(CLAIM, 10, [Layer(5, on=0)])
    with pytest.raises(ValueError, match=r"p must be a level in \[0, 1\)"):
        year.allocate(99.5)
    with pytest.raises(ValueError, match="measure must be"):
        year.allocate(0.9, "mean")
    with pytest.raises(ValueError, match="only must be"):
        year.figures(only="ceded")
    with pytest.raises(ValueError, match="claim can be negative"):
        Year(GeneralizedChiSquare([1, -1]), 3, treaties=[Layer(1, 1)]).figures(only="net")
