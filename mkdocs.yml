site_name: blmodels
site_description: Bi-level programs in Pyomo
use_directory_urls: false  # the built pages open from disk, with no server
hooks: [docs/hooks.py]
exclude_docs: |
  /hooks.py
  __pycache__/
extra_css: [style.css]
watch: [blmodels, CONTRIBUTING.md, README.md]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon:
    logo: material/sitemap-outline
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, search.highlight, toc.follow]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      toggle: {icon: material/weather-night, name: Dark colours}
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      toggle: {icon: material/weather-sunny, name: Light colours}

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}  # the hook typesets what it marks
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., solvers]
          options:
            docstring_style: google
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            line_length: 80
            members_order: source
            preload_modules: [blsolvers]
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md  # the hook takes it from README.md
  - Theory and methods:
      - background/problem.md
      - background/methods.md
      - background/search.md
      - background/wide.md
      - background/linear.md
      - background/switches.md
      - background/integer.md
      - background/responses.md
      - background/traffic.md
      - background/ties.md
      - background/proofs.md
      - background/certificate.md
      - background/paper.md
      - background/references.md
  - Tutorials:
      - tutorials/model.md
      - tutorials/data.md
      - tutorials/roads.md
      - tutorials/check.md
  - Examples: examples/README.md  # the hook adds each example
  - How-to:
      - Model:
          - how-to/followers.md
          - how-to/prices.md
          - how-to/linear.md
          - how-to/wide.md
          - how-to/switches.md
          - how-to/integer.md
          - how-to/ties.md
          - how-to/games.md
          - how-to/pareto.md
          - how-to/pao.md
      - Solve:
          - how-to/proofs.md
          - how-to/single-level.md
          - how-to/long-runs.md
          - how-to/reports.md
          - how-to/mps.md
      - Roads:
          - how-to/traffic.md
          - how-to/equilibrium.md
          - how-to/demand.md
          - how-to/planning.md
          - how-to/planners-files.md
          - how-to/traffic-results.md
  - Reference:
      - Python:
          - reference/declaring.md
          - reference/solving.md
          - reference/results.md
          - reference/reports.md
          - reference/traffic.md
      - Running:
          - reference/cli.md
          - reference/models.md
          - reference/engines.md
      - Files:
          - reference/data-files.md
          - reference/traffic-tables.md
          - reference/dat.md
          - reference/tntp.md
          - reference/planners-tables.md
          - reference/mps.md
          - reference/output-files.md
  - The project:
      - background/benchmarks.md
      - background/other-tools.md
      - background/architecture.md
      - CONTRIBUTING.md
