"""A second table of metadata, and the filter on prevalence."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal
from small_studies import biom_json, qza, reads

from grmstats import GRM, grm
from grmstats.files import read_table

TABLE = reads()
CSV = TABLE.to_csv()
ABOUT = pd.DataFrame({"site": ["gut", "skin"] * 15, "age": range(20, 50)}, TABLE.index)
SHUFFLED = ABOUT.sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    "text",
    [
        SHUFFLED.to_csv(),
        SHUFFLED.to_csv(sep=";", index_label="Probe"),
        "#SampleID\tsite\tage\n#q2:types\tcategorical\tnumeric\n"
        + SHUFFLED.to_csv(sep="\t", header=False),
    ],
)
def test_a_file_is_joined_by_name(read, tmp_path, text):
    (path := tmp_path / "samples.txt").write_text(text)
    assert_frame_equal(read(CSV, metadata=path), TABLE.join(ABOUT))


@pytest.mark.parametrize("given", [SHUFFLED, SHUFFLED.reset_index()])
def test_a_frame_is_joined_and_left_unchanged(read, given):
    copy = given.copy()
    assert_frame_equal(read(CSV, metadata=given), TABLE.join(ABOUT))
    assert_frame_equal(given, copy)
    assert not given.attrs


@pytest.mark.filterwarnings("ignore:No finite estimate")
def test_metadata_are_covariates_and_not_variables(read):
    pytest.importorskip("biom")
    frame = read(biom_json(TABLE), metadata=SHUFFLED)
    res = grm("~ .**2 | site", frame).fit()
    expected = grm("~ .**2 | site", TABLE.join(ABOUT["site"])).fit().params
    assert_series_equal(res.params, expected)
    assert_series_equal(GRM(frame, exog="site").fit().params, expected)
    assert "were not used: 'age'." in res.summary().extra_txt
    assert list(grm("~ (. + age)**2", frame).fit(0.5).families.index) == [*TABLE, "age"]
    with pytest.raises(ValueError, match=r"Every column is metadata \('age'\)"):
        GRM(frame[["age"]])


def test_names_that_do_not_match_are_named_on_both_sides(read):
    about = ABOUT.rename({"S7": "S07"})
    frame = read(CSV, "lacks 1 of 30 samples: 'S7'", "of the metadata: 'S07'", metadata=about)
    assert frame.index[frame["age"].isna()].tolist() == ["S7"]
    assert grm("~ .**2 | age", frame).fit().nobs == 29 and GRM(frame).fit().nobs == 30


def test_numbers_as_sample_names(read):
    table, about = TABLE.set_axis(range(101, 131)), ABOUT.set_axis(np.arange(101.0, 131))
    frame = read(table.T.to_csv(), metadata=about[::-1], transpose=True)
    assert_frame_equal(frame, TABLE.join(ABOUT).set_axis(table.index))


def test_names_in_a_later_column(read, tmp_path):
    runs = [f"SRR{k}" for k in range(30)]
    ABOUT.assign(name=ABOUT.index).set_axis(runs).to_csv(tmp_path / "runs.csv", index_label="Run")
    frame = read(CSV, "by its column 'name'", metadata=tmp_path / "runs.csv")
    assert_frame_equal(frame, TABLE.assign(Run=runs).join(ABOUT))


@pytest.mark.parametrize(
    "text, about, message",
    [
        (CSV, ABOUT.rename(str.lower), r"None of .*'s1'.*'S1'"),
        (TABLE.T.to_csv(), ABOUT, "check --transpose"),
        (TABLE.to_csv(index=False), ABOUT, "no sample names.*--row-names"),
        (CSV, pd.concat([ABOUT, ABOUT[4:5]]), "several rows for sample 'S5'"),
        (CSV, ABOUT.assign(t2=1), "'t2' is in both"),
    ],
)
def test_refusals(read, text, about, message):
    with pytest.raises(ValueError, match=message):
        read(text, metadata=about)


def test_faults_of_the_metadata_name_its_file(read, tmp_path):
    (path := tmp_path / "samples.csv").write_text("id,age\nS1,3\nS2,4,5\nS3,1\n")
    with pytest.raises(ValueError, match=r"samples\.csv: Line 3"):
        read(CSV, metadata=path)


RARE = TABLE.assign(three=[2] * 3 + [0] * 27, two=[9] * 2 + [0] * 28)


@pytest.mark.parametrize("write", [pd.DataFrame.to_csv, biom_json])
def test_min_prevalence(read, write):
    pytest.importorskip("biom")
    about = ABOUT.assign(ill=[1] + [0] * 29)
    said = "Left out 1 of 8 variables, non-zero in under 10% of the 30 samples: 'two'."
    frame = read(write(RARE), said, min_prevalence=0.1, metadata=about)
    assert list(frame) == [*TABLE, "three", *about]
    assert list(read(write(RARE), min_prevalence=0.05)) == list(RARE)


@pytest.mark.parametrize(
    "share, message", [(0.9, "Every variable"), (10, "such as 0.1"), (-1, "0 or more")]
)
def test_bad_min_prevalence(read, share, message):
    with pytest.raises(ValueError, match=message):
        read(RARE[["three", "two"]].to_csv(), min_prevalence=share)


def test_annotations_are_joined_by_variable_name(tmp_path):
    reads(p=3).to_csv(path := tmp_path / "t.csv")
    text = "Feature ID\tTaxon\n#q2:types\tcategorical\nt9\tg__X\nt3\tg__C\nt1\tg__A\nt2\tg__B\n"
    (tmp_path / "taxonomy.qza").write_bytes(qza("taxonomy.tsv", text))
    table = read_table(path, annotations=tmp_path / "taxonomy.qza")
    assert table.attrs["feature_annotations"] == {
        "Taxon": {"t1": "g__A", "t2": "g__B", "t3": "g__C"}
    }
    symbols = pd.DataFrame({"id": ["E3", "E2", "E1"], "symbol": ["t3", "t2", "t1"]})
    with pytest.warns(UserWarning, match="joined by its column 'symbol'"):
        assert (
            read_table(path, annotations=symbols).attrs["feature_annotations"]["id"]["t1"] == "E1"
        )
    with pytest.raises(ValueError, match="annotations repeat 't1'"):
        read_table(path, annotations=pd.DataFrame({"id": ["t1", "t1"], "Taxon": ["a", "b"]}))
    with pytest.raises(ValueError, match=r"None of the annotations' features \('S1'"):
        read_table(path, annotations=path)
