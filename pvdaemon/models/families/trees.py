"""LightGBM's trees as plain arrays.

Stored models then depend on no LightGBM version, and a morning run need not import or parse one.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvdaemon.hourly import Floats, Ints, Mask
from pvdaemon.models.families.hourly_regression import as_multiple
from pvdaemon.models.networks import Examples
from pvdaemon.models.networks.split import share_of_days
from pvdaemon.trained import Fitted

Trees = dict[str, NDArray[Any]]
"""One row a tree, one column a node. A child below zero is the leaf numbered by its complement."""

ROWS_AT_ONCE = 64
"""So few that every node's answers for them stay in the processor's cache."""
REPEATABLE = {"num_threads": 1, "deterministic": True, "force_col_wise": True, "verbose": -1}


def grow_bags(
    examples: Examples,
    parameters: Mapping[str, Any],
    bags: int,
    trees: int,
    seed: int,
    weighted: bool = True,
) -> Iterator[tuple[Mask, Trees]]:
    """Sets of trees that each leave out their own share of the days, with the rows they saw."""
    import lightgbm

    parameters = {**parameters, **REPEATABLE}
    target, weight = as_multiple(examples)
    binned = lightgbm.Dataset(
        examples.inputs, target, weight=weight if weighted else None, params=parameters
    )
    for bag, left_out in enumerate(share_of_days(examples.day, bags, 1 / bags)):
        seeds = dict.fromkeys(("extra_seed", "feature_fraction_seed"), (seed + bag) % 2**31)
        seen = binned.subset(np.flatnonzero(~left_out).tolist())
        booster = lightgbm.train(parameters | seeds, seen, trees)
        yield ~left_out, tree_arrays(booster.model_to_string())


def stored(bag: int, trees: Trees) -> Trees:
    """One bag's trees under their stored names."""
    return {f"bag{bag}.{key}": array for key, array in trees.items()}


def bags_of(fitted: Fitted, rows: int, held_out: Ints | None) -> Iterator[tuple[Mask, Trees]]:
    """Each stored bag, with the rows that it may answer."""
    bags = fitted.facts["bags"]
    use = (
        np.ones((bags, rows), bool) if held_out is None else share_of_days(held_out, bags, 1 / bags)
    )
    for bag, own in enumerate(use):
        prefix = f"bag{bag}."
        yield (
            own,
            {k.removeprefix(prefix): a for k, a in fitted.arrays.items() if k.startswith(prefix)},
        )


def tree_arrays(model_text: str) -> Trees:
    """The trees of a model in LightGBM's text format."""
    trees = [
        dict(line.split("=", 1) for line in block.split("\n\n")[0].splitlines()[1:])
        for block in model_text.split("\nTree=")[1:]
    ]
    width = max(int(tree["num_leaves"]) for tree in trees)

    def table(key: str, dtype: type, padding: int = 0) -> NDArray[Any]:
        result: NDArray[Any] = np.full((len(trees), width), padding, dtype)
        for row, tree in zip(result, trees, strict=True):
            values = tree[key].split()
            row[: len(values)] = np.array(values, float)
        return result

    return {
        "input": table("split_feature", np.int16),
        "threshold": table("threshold", np.float32),
        "left": table("left_child", np.int16, -1),
        "right": table("right_child", np.int16, -1),
        "value": table("leaf_value", np.float32),
    }


def leaves_of(trees: Trees, rows: Floats) -> Ints:
    """(rows, trees): each row's leaves, as indexes into a flattened table. Rows have no gaps."""
    count, width = trees["input"].shape
    column, threshold, left, right = (
        trees[key].ravel() for key in ("input", "threshold", "left", "right")
    )
    leaves = np.tile(np.arange(count) * width, len(rows))
    walking, node = np.arange(len(leaves)), np.zeros(len(leaves), np.int16)
    while len(walking):
        at = leaves[walking] + node
        node = np.where(rows[walking // count, column[at]] <= threshold[at], left[at], right[at])
        done = node < 0
        leaves[walking[done]] += ~node[done]
        walking, node = walking[~done], node[~done]
    return leaves.reshape(len(rows), count)


def with_leaf_sets(trees: Trees) -> Trees:
    """Trees of at most 16 leaves, in the form that `summed_leaves` runs several times faster.

    In place of its children, each node has the sets of leaves that stay possible if a row goes left
    (`if_left`) or right (`if_right`), one bit a leaf. What all nodes leave is the row's leaf.
    """
    count, width = trees["left"].shape
    assert width <= 16
    every, leaves = np.arange(count), np.zeros((2, count, width), np.uint16)
    for node in reversed(range(width)):  # a child is numbered after its parent
        for side, child in enumerate((trees["left"][:, node], trees["right"][:, node])):
            below = np.bitwise_or.reduce(leaves[:, every, np.maximum(child, 0)])
            leaves[side, :, node] = np.where(
                child < 0, 1 << np.maximum(~child, 0).astype(int), below
            )
    # Padding has the first leaf on both sides, and rules out nothing.
    left, right = np.where(leaves[0] == leaves[1], np.uint16(0), leaves)
    unused = np.ones(count, int) << ((trees["left"] != trees["right"]).sum(axis=1) + 1)
    exists = (unused - 1).astype(np.uint16)[:, None]
    kept = {key: trees[key] for key in ("input", "threshold", "value")}
    return kept | {"if_left": exists & ~right, "if_right": exists & ~left}


def summed_leaves(trees: Trees, rows: Floats) -> Floats:
    """Each row's sum over the trees of its leaf's value. Rows have no gaps."""
    values = trees["value"].ravel()
    if "if_left" not in trees:
        return values[leaves_of(trees, rows)].sum(axis=1)
    count, width = trees["value"].shape
    column, threshold = trees["input"].T, trees["threshold"].T[..., None]
    if_right = trees["if_right"].T[..., None]
    difference = trees["if_left"].T[..., None] ^ if_right
    # The exponent of a single bit, as `frexp` counts it, is one more than the leaf's number.
    before, sums = np.arange(count)[:, None] * width - 1, np.empty(len(rows))
    for first in range(0, len(rows), ROWS_AT_ONCE):
        part = slice(first, first + ROWS_AT_ONCE)
        goes_left = np.ascontiguousarray(rows[part].T, np.float32)[column] <= threshold
        possible = goes_left * difference
        possible ^= if_right
        leaf = np.frexp(np.bitwise_and.reduce(possible).astype(np.float32))[1]
        sums[part] = values[before + leaf].sum(axis=0)
    return sums
