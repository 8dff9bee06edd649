"""How much of each interval was observed, so that no table passes blind time as an empty road."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from vtrack.core.arrays import Floats
from vtrack.survey.study import Study

COLUMNS = ["observed_s", "outage_s", "complete"]

# A recording of one hour lacks a frame or two of it.
SLACK_S, _SLACK_SHARE = 2.0, 0.02


def observation_table(study: Study, edges_s: Floats, gates: Collection[str] = ()) -> pd.DataFrame:
    """A row per interval, for a count that needs all these gates.

    `in_full` says that they were in view throughout, and `complete` that no camera at all was out either.
    """
    lengths_s, observed_s, outage_s = (
        np.diff(edges_s),
        study.observed_s(edges_s, gates),
        study.outage_s(edges_s),
    )
    slack_s = np.minimum(SLACK_S, _SLACK_SHARE * lengths_s)
    in_full = observed_s >= lengths_s - slack_s
    return pd.DataFrame(
        {
            "observed_s": observed_s,
            "outage_s": outage_s,
            "complete": in_full & (outage_s <= slack_s),
            "in_full": in_full,
            # A recording that is itself this short was still looked at.
            "blind": (observed_s <= slack_s) & ((outage_s > 0) | (study.duration_s > slack_s)),
        }
    )


def with_observation(table: pd.DataFrame, observed: pd.DataFrame, counts: list[str]) -> pd.DataFrame:
    """Add the COLUMNS of `observed`, which has the same rows, and empty the zeros of blind intervals."""
    blind = observed.blind.to_numpy(bool) & (table[counts[0]].to_numpy() == 0)
    table = table.assign(**{name: observed[name].to_numpy() for name in COLUMNS})
    if blind.any():
        whole = [name for name in counts if pd.api.types.is_integer_dtype(table[name])]
        table = table.astype(dict.fromkeys(whole, "Int64"))
        table.loc[blind, counts] = np.nan
    return table
