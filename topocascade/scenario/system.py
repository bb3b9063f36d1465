"""The keys of a scenario that describe its system."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import Field

import topocascade as tc
from topocascade._support.checks import error_subject, listing
from topocascade.model.dependencies import parse_dependencies
from topocascade.model.link_rules.rule import LinkRule
from topocascade.model.links import Link, parse_links
from topocascade.scenario.inputs import Buildable, Inputs, built
from topocascade.scenario.networks import Gtfs, Layers, Matpower, OneNetwork, Tntp
from topocascade.scenario.pairs import Dependencies, Links
from topocascade.scenario.validation import TomlTable


class NetworkFiles(TomlTable):
    """Each gives one network or more. A coupling matrix's rows follow the order of these keys."""

    layers: Layers | None = None
    gtfs: Gtfs | None = None
    matpower: Matpower | None = None
    tntp: Tntp | None = None


class SystemKeys(NetworkFiles, Buildable):
    networks: dict[str, OneNetwork] = Field(default_factory=dict)
    links: Links = None
    dependencies: Dependencies = None
    fallback: Any = None
    sharing: Any = None

    def build(self, inputs: Inputs) -> tc.System:
        networks, area_links = self._networks(inputs)
        with error_subject("links"):
            links = self._links(inputs, networks, area_links)
        with error_subject("dependencies"):
            dependencies = parse_dependencies(built(self.dependencies, inputs), networks)
        rules = {key: rule for key, rule in self.given().items() if key in ("fallback", "sharing")}
        return tc.System(networks, links=links, dependencies=dependencies, **rules)

    @property
    def _has_lines(self) -> bool:
        return self.matpower is not None or self.tntp is not None

    def _networks(self, inputs: Inputs) -> tuple[dict[str, tc.Network], list[Link]]:
        """The networks in order, and the links between a grid's areas."""
        files = self.given(of=NetworkFiles)
        count = len(files) + len(self.networks)
        if not count:
            sections = ", ".join(f"[{key}]" for key in NetworkFiles.model_fields)
            raise ValueError(f"it has no network. Add [networks.NAME], or one of {sections}.")
        if self._has_lines and count > 1 and self.links is None:
            raise ValueError(
                "a grid's or road network's labels are row numbers, which link it to nothing else. "
                "Give links, or links = [] to keep the networks apart."
            )
        networks: dict[str, tc.Network] = {}
        area_links: list[Link] = []
        for key, file in files.items():
            with error_subject(key):
                content = file.build(inputs)
                if isinstance(content, tc.System):
                    _add(networks, content.networks)
                    area_links += parse_links(content.links or (), content.names)
                else:
                    _add(networks, content)
        for name, network in self.networks.items():
            with error_subject(f"networks.{name}"):
                _add(networks, {name: network.build(inputs)})
        return networks, area_links

    def _links(
        self, inputs: Inputs, networks: Mapping[str, tc.Network], area_links: list[Link]
    ) -> Sequence[Link] | LinkRule | None:
        if isinstance(self.links, LinkRule):
            if area_links:
                raise ValueError(
                    "a rule would replace the links between the grid's areas. Read the grid as one "
                    "network, with areas = false."
                )
            return self.links
        if self.links is None:
            return area_links if self._has_lines else None
        return [*area_links, *parse_links(built(self.links, inputs), networks)]


def _add(networks: dict[str, tc.Network], more: Mapping[str, tc.Network]) -> None:
    if taken := [name for name in more if name in networks]:
        raise ValueError(f"another network is named {listing(taken)}. Rename one.")
    networks.update(more)
