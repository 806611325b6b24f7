# The settings are in the file at the top. The site is built in _proc/, which is a sibling of this folder.
project:
  type: website

metadata-files: [../_quarto.yml, nbdev.yml]
