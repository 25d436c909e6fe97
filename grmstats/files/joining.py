"""Join metadata to a study by sample name, and annotations by variable name."""

from dataclasses import replace

import pandas as pd

from ..messages import counted, listing, warn
from .study import Study


def with_metadata(study: Study, metadata: pd.DataFrame) -> Study:
    """Keep every sample, in its order. One that the metadata lacks gets missing values."""
    table = study.table
    if _only_counts(table.index):
        raise ValueError(
            "The table has no sample names to join the metadata by. If its first column holds "
            "them, pass --row-names."
        )
    samples = _as_text(table.index)
    metadata = _by_sample(metadata, samples, table.columns)
    if len(repeated := metadata.index[metadata.index.duplicated() & metadata.index.isin(samples)]):
        raise ValueError(
            f"The metadata has several rows for sample {listing(repeated.unique())}. Keep one."
        )
    if metadata.columns.has_duplicates:
        doubled = metadata.columns[metadata.columns.duplicated()]
        raise ValueError(f"The metadata has several columns named {listing(doubled)}. Rename them.")
    variables = set(study.variables)
    if both := [name for name in metadata.columns if name in variables]:
        raise ValueError(
            f"Column {listing(both)} is in both the table and the metadata. Rename or delete one."
        )
    if replaced := [name for name in metadata.columns if name in study.metadata]:
        warn(f"The metadata's {listing(replaced)} replaced the table's own.")
        study = replace(study, table=table.drop(columns=replaced))

    matched = metadata.index.isin(samples)
    unused, metadata = metadata.index[~matched], metadata[matched]
    if len(absent := samples[~samples.isin(metadata.index)]):
        warn(
            f"The metadata lacks {len(absent):,} of {counted(len(samples), 'sample')}: "
            f"{listing(absent)}. A fit that uses the metadata drops them."
        )
        # Gaps would turn batch 1 into batch 1.0, and True into an object.
        kinds = {"i": "Int64", "b": "boolean"}
        types = {name: kinds[t.kind] for name, t in metadata.dtypes.items() if t.kind in kinds}
        metadata = metadata.astype(types)
    if len(unused):
        warn(
            f"The table lacks {counted(len(unused), 'sample')} of the metadata: {listing(unused)}."
        )
    return study.described_by(metadata.reindex(samples))


def with_annotations(study: Study, given: pd.DataFrame) -> Study:
    """Rows for other features are ignored, as one taxonomy usually serves many filtered tables."""
    if _only_counts(given.index) and given.shape[1]:
        given = given.iloc[:, 1:].set_axis(pd.Index(given.iloc[:, 0]))
    variables = pd.Index(study.variables, dtype=object, tupleize_cols=False)
    names, wanted = _as_text(given.index), _as_text(variables)
    if not names.isin(wanted).any():
        raise ValueError(
            f"None of the annotations' features ({listing(names, 3)}) is among the table's "
            f"variables ({listing(wanted, 3)}). Put those in the first column, or check "
            "--transpose."
        )
    given = given.set_axis(names)[names.isin(wanted)]
    if given.index.has_duplicates or given.columns.has_duplicates:
        doubled = [name for axis in given.axes for name in axis[axis.duplicated()].unique()]
        raise ValueError(f"The annotations repeat {listing(doubled)}. Keep one of each.")
    if len(absent := wanted[~wanted.isin(names)]):
        warn(f"The annotations lack {counted(len(absent), 'variable')}: {listing(absent, 4)}.")
    own = study.features.drop(columns=given.columns, errors="ignore").reindex(variables)
    return replace(
        study, features=pd.concat([given.reindex(wanted).set_axis(variables), own], axis=1)
    )


def _only_counts(index: pd.Index) -> bool:
    return isinstance(index, pd.RangeIndex) and index.name is None


def _as_text(names: pd.Index | pd.Series) -> pd.Index:
    """SPSS keeps the number 7 as 7.0, and a header keeps it as text."""
    whole = (int(n) if isinstance(n, float) and n.is_integer() else n for n in names)
    return pd.Index([str(name) for name in whole], dtype=object)


def _by_sample(metadata: pd.DataFrame, samples: pd.Index, variables: pd.Index) -> pd.DataFrame:
    """Index the metadata by its own index or first column, or else by a column that matches."""
    if _only_counts(metadata.index) and metadata.shape[1]:
        metadata = metadata.iloc[:, 1:].set_axis(pd.Index(metadata.iloc[:, 0]))
    names = _as_text(metadata.index)
    if names.isin(samples).any():
        return metadata.set_axis(names)
    matches = [samples.isin(_as_text(column)).sum() for _, column in metadata.items()]
    if 2 * max(matches, default=0) > len(samples):
        label = metadata.columns[matches.index(max(matches))]
        warn(f"The metadata was joined by its column {label!r}, which holds the sample names.")
        names, metadata = _as_text(metadata[label]), metadata.drop(columns=[label])
        if metadata.index.name is not None:  # The first column is then one like any other.
            metadata = metadata.reset_index(allow_duplicates=True)
        return metadata.set_axis(names)
    turned = names.isin(_as_text(variables)).any()
    remedy = "They name its columns, so check --transpose" if turned else "Spell them alike"
    raise ValueError(
        f"None of the metadata's samples ({listing(names, 3)}) is among the table's "
        f"({listing(samples, 3)}). {remedy}."
    )
