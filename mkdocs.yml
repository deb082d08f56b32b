site_name: pyomo_cc
theme: readthedocs
strict: true
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: /files/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
hooks: [docs/site_hooks.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/field_comments.py]
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_signature_annotations: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Start: index.md
  - Swapping in: swapping-in.md
  - When it goes wrong:
      - troubleshooting.md
      - mistakes.md
      - feasibility.md
  - How to:
      - flowsheets.md
      - fitting.md
      - sensitivity.md
      - rough-models.md
      - repeated-solves.md
      - multistart.md
      - variants.md
      - filter-ir.md
  - Reference:
      - options.md
      - api.md
      - retries.md
      - architecture.md
      - changelog.md
  - Measurements:
      - benchmarks.md
      - speed.md
      - benchmarks-papers.md
