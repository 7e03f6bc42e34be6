site_name: pytfocs
site_description: Self-tuning, certified solvers for large convex problems
use_directory_urls: false # so that the built pages also open straight from disk

theme:
  name: material
  font: false # system fonts, so that reading needs no network
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            allow_inspection: false
            docstring_options:
              warnings: false # docstrings describe several arguments in one line
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 2
            merge_init_into_class: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Getting started: index.md
  - Models:
      - choosing.md
      - sparse.md
      - imaging.md
      - low-rank.md
      - cones.md
  - Your own problem:
      - modeling.md
      - operators.md
      - functions.md
      - custom-solver.md
  - Solving:
      - Results and the certificate: results.md
      - options.md
      - saving.md
      - large-data.md
      - methods.md
      - limits.md
  - Other ways in:
      - command-line.md
      - files.md
      - scikit-learn.md
      - cvxpy.md
  - Switching:
      - from-tfocs.md
      - from-spgl1.md
  - Background:
      - how-it-works.md
      - paper.md
      - benchmarks.md
      - trust.md
      - architecture.md
  - API:
      - api/pytfocs.md
      - api/operators.md
      - api/functions.md
      - api/methods.md
      - api/testing.md
      - api/sklearn.md
