"""Fit the Coulomb-peak random forest with scikit-learn, and write it as an ONNX tree ensemble."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spingym.learned.qubit.classifiers import COULOMB_PEAKS, VERSION
from spingym.scans import Floats

from .._export import write_model

# The trees and the leaves of each are few enough to keep the exported forest small.
_TREES = 50
# Of one tree.
_LEAVES = 64


def fit_forest(features: Floats, labels: NDArray[np.bool_], seed: int) -> Any:
    """Return a forest that tells lines with a Coulomb peak from those without."""
    from sklearn.ensemble import RandomForestClassifier

    return RandomForestClassifier(_TREES, max_leaf_nodes=_LEAVES, random_state=seed % (1 << 32)).fit(features, labels)


def export_forest(forest: Any, path: Path) -> None:
    """Write the forest as a sum over its trees of each leaf's share of positive examples."""
    from onnx import TensorProto, helper

    trees = [estimator.tree_ for estimator in forest.estimators_]
    owners = np.concatenate([np.full(tree.node_count, index) for index, tree in enumerate(trees)])
    nodes = np.concatenate([np.arange(tree.node_count) for tree in trees])
    left, right, features, thresholds, shares = (
        np.concatenate([getattr(tree, name) for tree in trees])
        for name in ("children_left", "children_right", "feature", "threshold", "value")
    )
    leaves = left < 0
    ensemble = helper.make_node(
        "TreeEnsembleRegressor",
        ["input"],
        ["probability"],
        domain="ai.onnx.ml",
        n_targets=1,
        nodes_treeids=owners.tolist(),
        nodes_nodeids=nodes.tolist(),
        nodes_featureids=features.clip(0).tolist(),
        nodes_values=thresholds.tolist(),
        nodes_modes=np.where(leaves, "LEAF", "BRANCH_LEQ").tolist(),
        nodes_truenodeids=left.clip(0).tolist(),
        nodes_falsenodeids=right.clip(0).tolist(),
        target_treeids=owners[leaves].tolist(),
        target_nodeids=nodes[leaves].tolist(),
        target_ids=[0] * int(leaves.sum()),
        target_weights=(shares[leaves, 0, 1] / len(trees)).tolist(),
    )
    graph = helper.make_graph(
        [ensemble],
        COULOMB_PEAKS,
        [helper.make_tensor_value_info("input", TensorProto.FLOAT, [None, forest.n_features_in_])],
        [helper.make_tensor_value_info("probability", TensorProto.FLOAT, [None, 1])],
    )
    versions = [helper.make_opsetid("", 17), helper.make_opsetid("ai.onnx.ml", 3)]
    model = helper.make_model(graph, opset_imports=versions, ir_version=8)
    write_model(model, path, COULOMB_PEAKS, VERSION)
