site_name: topocascade
site_description: Cascading failures on interdependent networks
theme:
  name: material
  font: false
  features: [content.code.copy]
nav:
  - index.md
  - tutorial.md
  - Questions:
      - How should load cross?: strategies.md
      - How far can any coupling get?: theory.md
      - Which topology is safer?: topology.md
      - How robust is a network?: removal.md
      - What should I fear?: risk.md
      - What is the worst attack?: dismantling.md
      - What follows a hazard?: recovery.md
      - Where should I invest?: planning.md
      - What would a grid do?: grids.md
      - What would roads and transit do?: transport.md
  - Tasks:
      - networks.md
      - files.md
      - parts.md
      - sweeps.md
      - saving.md
      - figures.md
      - command-line.md
      - own-model.md
      - extending.md
  - Reference:
      - model.md
      - measures.md
      - paper.md
      - benchmarks.md
      - performance.md
      - api.md
      - contributing.md
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            docstring_options:
              warn_missing_types: false
