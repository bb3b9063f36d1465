"""Readers for graphs, tables, power grids, road networks and transit feeds.

The public functions are `read_graph` (in `graph_files`), `read_layers` (`layers`), `read_table`
(`tables`), `read_matpower` (`matpower`), `read_tntp` (`tntp`) and `read_gtfs` (`gtfs`). A graph
file passes through these modules in turn:

- `source` unpacks and decodes it, and words the errors and warnings about it.
- `formats` recognises its format. `foreign` names the formats that are not read.
- The format's module parses it into nodes and edges: `edge_list`, `adjacency`, `graph_formats`,
  `geojson` or `matlab`. Plain tables first go through `table_text` and `tables`.
- `graph_files` adds the table of nodes, if there is one, and builds the `Topology`.

`archive` has `save` and `load`, for our own files. `archive_values` and `archive_objects` serve it.

All readers keep to one policy. What a file shows beyond doubt is read without a word. A guess that
could surprise gives a warning, and a file that leaves its reading open is refused. Both messages
name the option that settles the matter.
"""
