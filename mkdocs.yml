site_name: hoomd-h4d
use_directory_urls: false # so that the built pages open from the disk
theme:
  name: readthedocs
  highlightjs: false # it would load from the network
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - toc:
      slugify: !!python/name:markdown.extensions.toc.slugify_unicode
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            allow_inspection: false # it would load engines that this CPU cannot run
            heading_level: 3
            merge_init_into_class: true
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - install.md
  - method.md
  - cases.md
  - files.md
  - runs.md
  - protocol.md
  - pores.md
  - hosts.md
  - analysis.md
  - errors.md
  - structure.md
  - concentration.md
  - ranges.md
  - studies.md
  - hoomd.md
  - gpu-mpi.md
  - api.md
  - performance.md
  - validation.md
  - architecture.md
