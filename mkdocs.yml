site_name: jaxcens
site_description: Inference from progressively censored life tests, on JAX
# The pages then also work when they are opened as files.
use_directory_urls: false
exclude_docs: "*.py\n__pycache__/"
hooks: [docs/hooks.py]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: ["docs/docstrings.py:PlainDocstrings"]
            docstring_style: null
            filters: ["!^_", "!^tree_"]
            members_order: source
            separate_signature: true
            line_length: 90
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Start:
      - Home: index.md
      - Tutorial: tutorial.md
      - gallery.md
      - glossary.md
  - Real data:
      - data-files.md
      - Comparing families and plans: real-data.md
      - Inspections and late entry: inspections.md
      - Prediction: prediction.md
      - plots.md
      - design.md
  - Families, plans and methods:
      - families.md
      - mixtures.md
      - Samples, causes and stress: models.md
      - plans.md
      - estimators.md
      - Your own methods: own-methods.md
      - gradients.md
  - Simulation:
      - studies.md
      - tables.md
      - Wrong models, tests and schemes: questions.md
      - clusters.md
  - Evidence:
      - checks.md
      - audit.md
      - benchmarks.md
  - Numerical methods:
      - numerics/maxima.md
      - numerics/posteriors.md
      - numerics/families.md
      - numerics/integrals.md
      - numerics/studies.md
      - numerics/columns.md
  - Reference:
      - api.md
      - Functions and classes: reference.md
      - Plot functions: reference-plots.md
      - result-folder.md
      - changelog.md
  - Development:
      - contributing.md
      - architecture.md
