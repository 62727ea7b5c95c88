site_name: voltbound
site_description: A hybrid analog-digital optimisation solver

# The site loads nothing from other hosts, and its links work when it is opened from the disk.
use_directory_urls: false
theme:
  name: mkdocs
  highlightjs: false
  navigation_depth: 3

exclude_docs: |
  *.py

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc:
      permalink: "#"
  # Pygments colours the code at build time, with inline styles.
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_source: false
            filters: ["!^_"]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - Solving a model: guides/solving.md
      - Certificates: guides/certificates.md
      - Look at the circuit: guides/circuits.md
      - Your own circuit: guides/cells.md
      - Building a board: guides/boards.md
      - A board on a serial port: guides/serial.md
      - Run a tolerance study: guides/studies.md
      - Find the best machine: guides/design.md
      - Control loops: guides/control.md
      - Comparing solvers: guides/compare.md
      - Transport on graphs: guides/transport.md
      - Benders decomposition: guides/benders.md
      - Nested decomposition: guides/nested.md
      - Variable columns: guides/columns.md
      - Leontief problems: guides/leontief.md
      - Modelling tools: guides/adapters.md
      - Your own machine or engine: guides/plugins.md
  - Explanation:
      - Architecture: explanation/architecture.md
      - The network: explanation/network.md
      - Families of circuits: explanation/families.md
      - Imperfect hardware: explanation/hardware.md
      - The machine's own time: explanation/timing.md
      - Proofs and tolerances: explanation/proofs.md
      - Branch and bound: explanation/branch-and-bound.md
      - Choosing a decomposition: explanation/decomposition.md
      - Performance: explanation/performance.md
  - Reference:
      - Command line: reference/command-line.md
      - Results: reference/results.md
      - Model formats: reference/formats.md
      - Hardware parameters: reference/hardware.md
      - Python API: reference/api.md
      - Signatures: reference/signatures.md
      - Glossary: reference/glossary.md
