"""Turn the events of a search tree into nodes, each with its scans, verdict and time."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from spingym.devices import Found, Stage
from spingym.envs import Measurement

from ._panel_picture import panel_picture
from ._panels import gather_panels

# A node shows its last few scans.
_SCANS_A_NODE = 2
# Only this many nodes show any, which bounds the size of the page.
_NODES_WITH_SCANS = 30


@dataclass
class TreeNode:
    """One stage's look at one candidate. `rank` counts from 1 among the candidates of the node above."""

    stage: str
    rank: int
    verdict: str = ""
    seconds: float = 0.0
    on_last_branch: bool = False
    pictures: list[str] = field(default_factory=list)
    children: list["TreeNode"] = field(default_factory=list)


def search_tree(events: Sequence[Measurement | Stage | Found], with_scans: bool) -> list[TreeNode]:
    """Return the roots of the tree that a run's notes describe. A run that is no search tree has none."""
    nodes: dict[tuple[int, ...], TreeNode] = {}
    own: dict[tuple[int, ...], list[Measurement | Found]] = defaultdict(list)
    roots: list[TreeNode] = []
    place: tuple[int, ...] = ()
    for event in events:
        if not isinstance(event, Stage):
            own[place].append(event)
        elif event.verdict and event.node in nodes:
            nodes[event.node].verdict = event.verdict
            place = ()
        elif (place := event.node) and place not in nodes:
            nodes[place] = TreeNode(event.name, place[-1] + 1)
            (nodes[place[:-1]].children if place[:-1] in nodes else roots).append(nodes[place])
    last = next(reversed(nodes), ())
    for place, node in nodes.items():
        node.on_last_branch = place == last[: len(place)]
        node.seconds = sum(event.ended - event.started for event in own[place] if isinstance(event, Measurement))
    for place in sorted(nodes, key=lambda place: not nodes[place].on_last_branch)[: _NODES_WITH_SCANS * with_scans]:
        panels = gather_panels(own[place])
        marked = [panel for panel in panels if panel.marks] or panels
        nodes[place].pictures = [panel_picture(panel) for panel in marked[-_SCANS_A_NODE:]]
    return roots
