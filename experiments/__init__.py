"""The experiments of the TFOCS paper, written against the public API. See docs/paper.md."""
