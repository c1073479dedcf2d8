site_name: sojourn
site_description: From durations and event times to Markov models, and from the models to answers
use_directory_urls: false
exclude_docs: |
  /build/*.py
  __pycache__/
hooks:
  - docs/build/hooks.py
extra_css:
  - build/site.css
validation:
  anchors: warn
  omitted_files: warn

theme:
  name: material
  font: false
  palette:
    primary: blue grey
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 3
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences

nav:
  - Home: index.md
  - install.md
  - choosing.md
  - Tutorials:
      - tutorials/sizing.md
      - tutorials/call-centre.md
      - tutorials/survival.md
      - tutorials/losses.md
  - Durations:
      - distributions.md
      - fitting.md
      - regression.md
      - intervals.md
      - shapes-and-moments.md
  - Arrivals and queues:
      - traffic.md
      - arrivals.md
      - queues.md
      - planning.md
  - Everyday use:
      - command-line.md
      - files.md
      - plots.md
      - batch.md
      - dirichlet.md
      - migrating.md
  - Background:
      - reference.md
      - methods.md
      - performance.md
      - architecture.md
