site_name: wearlab
site_description: Exact optima, simulators and environments for machines that wear while they feed an inventory
use_directory_urls: false  # so that the site can be read from disk

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - own-plant.md
  - fleet-plan.md
  - Systems:
      - Choosing a system: systems/index.md
      - systems/replacement.md
      - systems/make-to-stock.md
      - systems/multi-product.md
      - systems/single-buffer.md
      - systems/multi-buffer.md
      - systems/line.md
      - systems/repair-replace.md
      - systems/hedging.md
      - systems/production-control.md
      - systems/inspection.md
      - systems/spares.md
      - systems/lost-sales.md
      - systems/fleet.md
  - How to:
      - how-to/own-agent.md
      - how-to/many-plants.md
      - how-to/action-masks.md
      - how-to/last-time-buy.md
      - how-to/hidden-wear.md
      - how-to/validate-formula.md
      - how-to/cluster.md
  - Guide:
      - scenarios.md
      - models.md
      - compiling.md
      - ends.md
      - hidden.md
      - fleets.md
      - gallery.md
      - fitting.md
      - advice.md
      - solvers.md
      - grids.md
      - simulation.md
      - environments.md
      - agents.md
      - learners.md
      - families.md
      - studies.md
  - Reference:
      - interface.md
      - api.md
      - papers.md
      - performance.md
      - references.md
  - For contributors:
      - architecture.md
      - how-to/add-a-system.md

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.snippets:
      check_paths: true
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.venv/linked]  # the source as one package of links, which `./run docs` makes
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            show_labels: false
            separate_signature: true
            docstring_section_style: list
