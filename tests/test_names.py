import pytest
from hypothesis import given
from hypothesis import strategies as st

from grmstats.names import lineage, short_names

READ = "TACGGAGGATCC" + "ACGT" * 60


@pytest.mark.parametrize(
    ("text", "ranks"),
    [
        ("k__Bacteria; p__Firmicutes; c__; o__", {"Kingdom": "Bacteria", "Phylum": "Firmicutes"}),
        (
            "d__Archaea|g__M|s__M_smithii",
            {"Domain": "Archaea", "Genus": "M", "Species": "M_smithii"},
        ),
        ("Bacteria(100);F(97);B(80);", {"Rank1": "Bacteria", "Rank2": "F", "Rank3": "B"}),
        ("I am calm; I rarely worry", {}),
        ("a|b|c", {}),
        (None, {}),
    ],
)
def test_lineages(text, ranks):
    assert lineage(text) == ranks


def test_long_names_keep_what_tells_them_apart():
    taxon = "k__Bacteria|p__Firmicutes|c__Clostridia|g__Blautia|s__"
    names = [READ + "A", "OTU1", READ + "C", "0123456789abcdef" * 2, taxon, "a\nb"]
    expected = ["TACGGAGG… #1", "OTU1", "TACGGAGG… #3", "01234567…", "Blautia", r"a\nb"]
    assert short_names(names) == expected


@given(st.lists(st.text("AC\n", max_size=5), unique=True), st.sampled_from(["", READ, "x" * 40]))
def test_short_names_are_short_and_distinct(middles, ends):
    texts = short_names([f"{ends}{middle}{ends}" for middle in middles])
    assert len(set(texts)) == len(texts)
    assert all(len(text) <= 40 and text.isprintable() for text in texts)
