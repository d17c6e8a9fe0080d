"""The steps by which `passes.modules` turns a block into modules and their decision diagrams."""
