site_name: topocascade
site_description: Cascading failures on interdependent networks
theme:
  name: material
  font: false
  features: [content.code.copy]
nav:
  - index.md
  - Tutorials:
      - For a network scientist: tutorial-topology.md
      - For an infrastructure analyst: tutorial-infrastructure.md
      - For a reader of the paper: tutorial-paper.md
  - Guides:
      - Your data:
          - networks.md
          - files.md
          - parts.md
      - Cascades on graphs:
          - Which topology is safer?: topology.md
          - How robust is a network?: removal.md
          - How should load cross?: strategies.md
          - What does theory predict?: theory.md
      - Weak points and remedies:
          - Which failures matter most?: risk.md
          - What is the worst attack?: dismantling.md
          - What follows a hazard?: recovery.md
          - Where should I invest?: planning.md
      - Grids and transport:
          - What would a grid do?: grids.md
          - What would roads and transit do?: transport.md
      - Running a study:
          - sweeps.md
          - saving.md
          - figures.md
          - command-line.md
      - Code of your own:
          - own-model.md
          - extending.md
  - Reference:
      - model.md
      - measures.md
      - api.md
      - paper.md
      - benchmarks.md
      - performance.md
      - file-layouts.md
      - checkpoints.md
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
