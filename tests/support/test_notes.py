"""Remarks keep their kind wherever they go."""

import copy
import json
import pickle

import pytest

from gammaconv._support.notes import Note, caveats, kind_of


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_a_note_survives_pickling_and_copying(protocol):
    note = Note("a layer is missed", "missed layer")
    for again in pickle.loads(pickle.dumps(note, protocol)), copy.deepcopy(note):
        assert (again, again.kind) == ("a layer is missed", "missed layer")
    assert json.dumps(note) == '"a layer is missed"'


def test_doubts_are_found_by_kind_and_not_by_words():
    remarks = ["missed mean", Note("no mean", "trend"), Note("anything", "missed mean")]
    assert caveats(remarks) == ["anything"]
    assert list(map(kind_of, remarks)) == ["remark", "trend", "missed mean"]
