"""Where the report puts each warning."""

import pickle
from types import SimpleNamespace

from ccportfolio.model.warning_codes import CodedWarning, code_of, concerning
from ccportfolio.report import checks

TEXTS = ['Stress "a": a table of this name is odd.', "one", "two"]


def sections(tables, **record):
    return checks.warnings(SimpleNamespace(run={"warnings": TEXTS} | record, has=tables.__contains__))


def test_a_warning_goes_by_its_code_and_not_by_its_text():
    codes = ["input", "stress.thin_tail", "deals.input"]
    found = sections({"stress", "deals"}, warning_codes=codes)
    assert found == {"answer": TEXTS[:1], "stresses": ["one"], "deals": ["two"]}
    assert sections({"stress"}, warning_codes=codes)["answer"] == [TEXTS[0], "two"]


def test_a_folder_without_codes_shows_every_warning_under_the_answer():
    assert sections({"stress", "deals"})["answer"] == TEXTS


def test_a_code_is_passed_on_and_survives_pickling():
    warning = pickle.loads(pickle.dumps(concerning("stress", "Stress s", CodedWarning("Thin.", "thin_tail"))))
    assert (warning, code_of(warning), code_of("plain")) == ("Stress s: Thin.", "stress.thin_tail", "input")
