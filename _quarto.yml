project:
  type: website

format:
  html:
    theme: cosmo
    toc: true

website:
  title: eivomp
  sidebar:
    style: floating
    contents: auto

metadata-files: [nbdev.yml]
